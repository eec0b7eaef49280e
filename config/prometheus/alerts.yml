# docs/runbook.md gives the cause of each alert and what to do. `critical` means that controllers are affected now.
# One Prometheus job stands for one topic prefix: a daemon and its standbys.
groups:
  - name: aofd-cycle
    rules:
      - alert: AofdUnreachable
        expr: absent(up{job="aofd"} == 1)
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: No instance of aofd answers Prometheus.

      # The age is taken at the scrape, so that a slow scrape interval cannot raise this.
      - alert: AofdNoCorrections
        expr: >-
          min by (job) (timestamp(aofd_last_good_cycle_timestamp_seconds) - aofd_last_good_cycle_timestamp_seconds)
          > 3 * max by (job) (aofd_period_seconds)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: No good cycle has been sent for over three periods, so every area balances alone.

      - alert: AofdFallback
        expr: increase(aofd_cycles_total{outcome="fallback"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} sent zero corrections because it had no result to trust."

      - alert: AofdSeveralActive
        expr: sum by (job) (aofd_active * aofd_broker_connected) > 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} instances are sending corrections."

      - alert: AofdInstanceDown
        expr: up{job="aofd"} == 0 and on (job) up == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer, though another instance does."

      - alert: AofdBrokerDisconnected
        expr: aofd_broker_connected == 0
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no connection to the broker."

      - alert: AofdGatesMissed
        expr: increase(aofd_missed_gates_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} skipped a gate in the last 5 minutes."

      - alert: AofdCorrectionsSlow
        expr: histogram_quantile(0.99, rate(aofd_publish_delay_seconds_bucket[5m])) > aofd_period_seconds / 4
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over a quarter of the period to send some corrections."

      - alert: AofdPricingFailed
        expr: increase(aofd_pricing_failures_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sent corrections without CBMPs."

  # A standby sees the same inputs, so only the active instance speaks for areas and borders.
  - name: aofd-inputs
    rules:
      - alert: AofdAreaExcluded
        expr: max by (job, area) (aofd_area_excluded and on (job, instance) aofd_active == 1) == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.area }} takes no part, and its borders are closed."

      - alert: AofdAreaWithoutBids
        expr: max by (job, area) (aofd_area_without_bids and on (job, instance) aofd_active == 1) == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.area }} has no bid list for this period."

      - alert: AofdBordersClosed
        expr: sum by (job) (aofd_border_closed and on (job, instance) aofd_active == 1) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Borders with no fresh ATC or an excluded end: {{ $value }}."

      - alert: AofdProfileClosed
        expr: max by (job, profile) (aofd_profile_closed and on (job, instance) aofd_active == 1) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Profile {{ $labels.profile }} has no fresh limit, and is held at zero."

      - alert: AofdLastingCap
        expr: >-
          max by (job, subject) (aofd_condition{condition="lasting_cap"} and on (job, instance) aofd_active == 1) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A stale or misdated value on in/{{ $labels.subject }} holds as a cap."

      - alert: AofdAreaClockOffset
        expr: >-
          max by (job, area) (abs(aofd_area_clock_offset_seconds) and on (job, instance) aofd_active == 1)
          > on (job) group_left clamp_min(max by (job) (aofd_period_seconds) / 2, 1)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'The clock of {{ $labels.area }} is {{ printf "%.0f" $value }} s from the daemon''s.'

      - alert: AofdImplausibleDemand
        expr: >-
          max by (job, subject) (aofd_condition{condition="implausible_demand"} and on (job, instance) aofd_active == 1) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} sent a demand past its max_demand_mw."

      - alert: AofdInvalidDemand
        expr: >-
          max by (job, subject) (aofd_condition{condition="invalid_demand"} and on (job, instance) aofd_active == 1) == 1
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "The controller of {{ $labels.subject }} says that its demand is not valid."

      - alert: AofdShortage
        expr: max by (job, area) (abs(aofd_area_shortage_megawatts) and on (job, instance) aofd_active == 1) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.area }} is short of {{ printf "%.0f" $value }} MW of aFRR.'

      - alert: AofdInputsRejected
        expr: max by (job, reason) (increase(aofd_messages_rejected_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Inputs were rejected as {{ $labels.reason }} in the last 5 minutes."

      - alert: AofdAreaFlooding
        expr: max by (job) (max_over_time(aofd_muted_areas[2m])) > 0
        labels: {severity: warning}
        annotations:
          summary: An area sends too much, and is not being listened to.

  - name: aofd-housekeeping
    rules:
      - alert: AofdReloadRefused
        expr: aofd_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file, and would not start again with it."

      - alert: AofdRecordingFailing
        expr: increase(aofd_recording_failures_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing records, so these cycles cannot be replayed."

      - alert: AofdStateFailing
        expr: >-
          increase(aofd_state_failures_total[30m]) > 0
          or max without (condition, subject) (aofd_condition{condition="state_failing"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its state directory, so a restart may lose bids."

      - alert: AofdJobFailed
        expr: aofd_job_last_run_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The last run of job {{ $labels.name }} failed."

      - alert: AofdJobLate
        expr: aofd_job_overdue_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.name }} is {{ humanizeDuration $value }} overdue."

  # What an instance doubts about itself. Each is also a line on its live page.
  - name: aofd-conditions
    rules:
      - alert: AofdClockJumped
        expr: aofd_condition{condition="clock_jumped"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The clock of {{ $labels.instance }} has jumped, so it sends nothing."

      - alert: AofdClockBehind
        expr: aofd_condition{condition="clock_behind"} == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "The clock of {{ $labels.instance }} is behind its last gate, so it has no cycles."

      - alert: AofdCorrectionsUnheard
        expr: aofd_condition{condition="corrections_unheard"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not hear its own corrections, so controllers may get none."

      - alert: AofdPricesUnheard
        expr: aofd_condition{condition="prices_unheard"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear its own prices, so the areas may get none."

      - alert: AofdElectionUnheard
        expr: aofd_condition{condition="election_unheard"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot hear the election, so two instances may be active."

      - alert: AofdConfigDiffers
        expr: aofd_condition{condition="config_differs"} == 1
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} differs from the active instance in [network] or [cycle], and will not take over."

      - alert: AofdInstanceNameInUse
        expr: aofd_condition{condition="instance_name_in_use"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} shares its name with another running daemon."

      - alert: AofdNoDemands
        expr: aofd_condition{condition="no_demands"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears no area's demand."

      - alert: AofdSubscriptionRefused
        expr: aofd_condition{condition="subscription_refused"} == 1
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot subscribe to the inputs of {{ $labels.subject }}."

      - alert: AofdRetainedBacklog
        expr: aofd_condition{condition="retained_backlog"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.subject }} has left too many retained messages on the broker."

      - alert: AofdTwoSenders
        expr: aofd_condition{condition="two_senders"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The demand of {{ $labels.subject }} looks as if two controllers were sending it."

      - alert: AofdUnitSuspect
        expr: aofd_condition{condition="unit_suspect"} == 1
        labels: {severity: warning}
        annotations:
          summary: "A value for {{ $labels.subject }} is so large that it may have been sent in kW."

      - alert: AofdRemovedByReload
        expr: aofd_condition{condition="removed_by_reload"} == 1
        labels: {severity: warning}
        annotations:
          summary: "A reload of {{ $labels.instance }} has removed {{ $labels.subject }}."

      - alert: AofdStateMoved
        expr: aofd_condition{condition="state_moved"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started on a state directory that was moved or copied."

      - alert: AofdJobInputUnchanged
        expr: aofd_condition{condition="job_input_unchanged"} == 1
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.subject }} has cleared the same input for two deliveries."

      - alert: AofdOverbooked
        expr: aofd_condition{condition="overbooked"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The bookings on {{ $labels.subject }} lie past its NTC, now or later."

      - alert: AofdHvdcPastNtc
        expr: aofd_condition{condition="hvdc_past_ntc"} == 1
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.subject }} has no setpoint: its booked flows exceed its NTC."

      - alert: AofdDayAheadMissing
        expr: aofd_condition{condition="day_ahead_missing"} == 1
        labels: {severity: warning}
        annotations:
          summary: "Day-ahead has not booked the delivery that is under way."

      - alert: AofdBookingsUnheard
        expr: aofd_condition{condition="bookings_unheard"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The bookings of {{ $labels.instance }} do not reach a standby."

  # A shadow is never active, so every instance that gets references speaks here.
  - name: aofd-references
    rules:
      - alert: AofdReferenceDiffers
        expr: max by (job, subject) (aofd_condition{condition="reference_differs"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The results for {{ $labels.subject }} keep differing from those of its own platform."
