# For `promtool test rules`. Each alert is checked before it is due, when it is due and, where it ends, afterwards.
rule_files: [../../../config/prometheus/alerts.yml]
evaluation_interval: 5s
tests:
  - name: the only instance stops answering
    interval: 5s
    input_series:
      - {series: 'up{job="aofd", instance="a"}', values: 1x12 0x24 1x20}
    alert_rule_test:
      - {alertname: AofdUnreachable, eval_time: 70s}
      - alertname: AofdUnreachable
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No instance of aofd answers Prometheus."}
      - {alertname: AofdUnreachable, eval_time: 200s}

  - name: good cycles stop, and a standby's old time does not count
    interval: 5s
    input_series:
      - {series: 'aofd_period_seconds{job="aofd", instance="a"}', values: 4x200}
      - {series: 'aofd_last_good_cycle_timestamp_seconds{job="aofd", instance="a"}', values: 0+5x12 60x11 125+5x20}
      - {series: 'aofd_last_good_cycle_timestamp_seconds{job="aofd", instance="b"}', values: 0x200}
    alert_rule_test:
      - {alertname: AofdNoCorrections, eval_time: 70s}
      - alertname: AofdNoCorrections
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd}
            exp_annotations: {summary: "No good cycle has been sent for over three periods, so every area balances alone."}
      - {alertname: AofdNoCorrections, eval_time: 130s}

  - name: one fallback among good cycles
    interval: 5s
    input_series:
      - {series: 'aofd_cycles_total{job="aofd", instance="a", outcome="ok"}', values: 0+1x200}
      - {series: 'aofd_cycles_total{job="aofd", instance="a", outcome="fallback"}', values: 0x12 1x100}
    alert_rule_test:
      - {alertname: AofdFallback, eval_time: 60s}
      - alertname: AofdFallback
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, outcome: fallback}
            exp_annotations: {summary: "a sent zero corrections because it had no result to trust."}
      - {alertname: AofdFallback, eval_time: 200s}

  - name: two are active, which matters only once both have a broker
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 1x200}
      - {series: 'aofd_broker_connected{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_broker_connected{job="aofd", instance="b"}', values: 0x12 1x100}
    alert_rule_test:
      - {alertname: AofdSeveralActive, eval_time: 70s}
      - alertname: AofdSeveralActive
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd}
            exp_annotations: {summary: "2 instances are sending corrections."}

  - name: the standby stops answering
    interval: 5s
    input_series:
      - {series: 'up{job="aofd", instance="a"}', values: 1x200}
      - {series: 'up{job="aofd", instance="b"}', values: 0x200}
    alert_rule_test:
      - {alertname: AofdInstanceDown, eval_time: 50s}
      - alertname: AofdInstanceDown
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: b}
            exp_annotations: {summary: "b does not answer, though another instance does."}

  - name: a short loss of the broker and then a long one
    interval: 5s
    input_series:
      - {series: 'aofd_broker_connected{job="aofd", instance="a"}', values: 1 0 0 1x10 0x100}
    alert_rule_test:
      - {alertname: AofdBrokerDisconnected, eval_time: 20s}
      - alertname: AofdBrokerDisconnected
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a has no connection to the broker."}

  - name: a gate is missed
    interval: 5s
    input_series:
      - {series: 'aofd_missed_gates_total{job="aofd", instance="a"}', values: 0x12 1x500}
    alert_rule_test:
      - {alertname: AofdGatesMissed, eval_time: 60s}
      - alertname: AofdGatesMissed
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a skipped a gate in the last 5 minutes."}
      - {alertname: AofdGatesMissed, eval_time: 400s}

  - name: corrections take 1 to 2 s of a 4 s period, while another instance is quick
    interval: 5s
    input_series:
      - {series: 'aofd_period_seconds{job="aofd", instance="a"}', values: 4x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="1"}', values: 0x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="2"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="+Inf"}', values: 0+1x200}
      - {series: 'aofd_period_seconds{job="aofd", instance="b"}', values: 4x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="0.5"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="+Inf"}', values: 0+1x200}
    alert_rule_test:
      - {alertname: AofdCorrectionsSlow, eval_time: 4m}
      - alertname: AofdCorrectionsSlow
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a takes over a quarter of the period to send some corrections."}

  - name: pricing fails
    interval: 5s
    input_series:
      - {series: 'aofd_pricing_failures_total{job="aofd", instance="a"}', values: 0x12 1x500}
    alert_rule_test:
      - {alertname: AofdPricingFailed, eval_time: 60s}
      - alertname: AofdPricingFailed
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a sent corrections without CBMPs."}
      - {alertname: AofdPricingFailed, eval_time: 400s}

  - name: X is excluded; what the standby thinks of Y does not count
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x200}
      - {series: 'aofd_area_excluded{job="aofd", instance="a", area="X"}', values: 1x200}
      - {series: 'aofd_area_excluded{job="aofd", instance="a", area="Y"}', values: 0x200}
      - {series: 'aofd_area_excluded{job="aofd", instance="b", area="Y"}', values: 1x200}
    alert_rule_test:
      - {alertname: AofdAreaExcluded, eval_time: 20s}
      - alertname: AofdAreaExcluded
        eval_time: 40s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, area: X}
            exp_annotations: {summary: "X takes no part, and its borders are closed."}

  - name: X has no bids
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x200}
      - {series: 'aofd_area_without_bids{job="aofd", instance="a", area="X"}', values: 1x200}
      - {series: 'aofd_area_without_bids{job="aofd", instance="a", area="Y"}', values: 0x200}
      - {series: 'aofd_area_without_bids{job="aofd", instance="b", area="Y"}', values: 1x200}
    alert_rule_test:
      - {alertname: AofdAreaWithoutBids, eval_time: 20s}
      - alertname: AofdAreaWithoutBids
        eval_time: 40s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, area: X}
            exp_annotations: {summary: "X has no bid list for this period."}

  - name: one border is closed
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x200}
      - {series: 'aofd_border_closed{job="aofd", instance="a", border="X"}', values: 1x200}
      - {series: 'aofd_border_closed{job="aofd", instance="a", border="Y"}', values: 0x200}
      - {series: 'aofd_border_closed{job="aofd", instance="b", border="Y"}', values: 1x200}
    alert_rule_test:
      - {alertname: AofdBordersClosed, eval_time: 1m}
      - alertname: AofdBordersClosed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd}
            exp_annotations: {summary: "Borders with no fresh ATC or an excluded end: 1."}

  - name: a profile is closed
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x200}
      - {series: 'aofd_profile_closed{job="aofd", instance="a", profile="X"}', values: 1x200}
      - {series: 'aofd_profile_closed{job="aofd", instance="a", profile="Y"}', values: 0x200}
      - {series: 'aofd_profile_closed{job="aofd", instance="b", profile="Y"}', values: 1x200}
    alert_rule_test:
      - {alertname: AofdProfileClosed, eval_time: 1m}
      - alertname: AofdProfileClosed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, profile: X}
            exp_annotations: {summary: "Profile X has no fresh limit, and is held at zero."}

  - name: a downward shortage lasts
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x200}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x200}
      - {series: 'aofd_area_shortage_megawatts{job="aofd", instance="a", area="X"}', values: -40x200}
      - {series: 'aofd_area_shortage_megawatts{job="aofd", instance="a", area="Y"}', values: 0x200}
      - {series: 'aofd_area_shortage_megawatts{job="aofd", instance="b", area="Y"}', values: -40x200}
    alert_rule_test:
      - {alertname: AofdShortage, eval_time: 4m}
      - alertname: AofdShortage
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, area: X}
            exp_annotations: {summary: "X is short of 40 MW of aFRR."}

  - name: an input is rejected
    interval: 5s
    input_series:
      - {series: 'aofd_messages_rejected_total{job="aofd", instance="a", reason="invalid"}', values: 0x12 1x500}
    alert_rule_test:
      - {alertname: AofdInputsRejected, eval_time: 60s}
      - alertname: AofdInputsRejected
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, reason: invalid}
            exp_annotations: {summary: "Inputs were rejected as invalid in the last 5 minutes."}
      - {alertname: AofdInputsRejected, eval_time: 400s}

  - name: an area is muted for a moment
    interval: 5s
    input_series:
      - {series: 'aofd_muted_areas{job="aofd", instance="a"}', values: 0x12 1 0x100}
    alert_rule_test:
      - {alertname: AofdAreaFlooding, eval_time: 60s}
      - alertname: AofdAreaFlooding
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd}
            exp_annotations: {summary: "An area sends too much, and is not being listened to."}
      - {alertname: AofdAreaFlooding, eval_time: 4m}

  - name: a reload is refused, and the next one taken
    interval: 5s
    input_series:
      - {series: 'aofd_config_last_reload_successful{job="aofd", instance="a"}', values: 1x12 0x12 1x100}
    alert_rule_test:
      - {alertname: AofdReloadRefused, eval_time: 60s}
      - alertname: AofdReloadRefused
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a refused its configuration file, and would not start again with it."}
      - {alertname: AofdReloadRefused, eval_time: 3m}

  - name: a cap lasts, and is lifted
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x100}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x100}
      - {series: 'aofd_condition{job="aofd", instance="a", condition="lasting_cap", subject="A/atc/A-B"}', values: _x12 1x40 stale}
      - {series: 'aofd_condition{job="aofd", instance="b", condition="lasting_cap", subject="B"}', values: 1x100}
    alert_rule_test:
      - {alertname: AofdLastingCap, eval_time: 170s}
      - alertname: AofdLastingCap
        eval_time: 190s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, subject: A/atc/A-B}
            exp_annotations: {summary: "A stale or misdated value on in/A/atc/A-B holds as a cap."}
      - {alertname: AofdLastingCap, eval_time: 5m}

  - name: a meter spikes
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x100}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x100}
      - {series: 'aofd_condition{job="aofd", instance="a", condition="implausible_demand", subject="A"}', values: _x12 1x40 stale}
      - {series: 'aofd_condition{job="aofd", instance="b", condition="implausible_demand", subject="B"}', values: 1x100}
    alert_rule_test:
      - {alertname: AofdImplausibleDemand, eval_time: 50s}
      - alertname: AofdImplausibleDemand
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, subject: A}
            exp_annotations: {summary: "A sent a demand past its max_demand_mw."}
      - {alertname: AofdImplausibleDemand, eval_time: 5m}

  - name: a controller disowns its demand
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x100}
      - {series: 'aofd_active{job="aofd", instance="b"}', values: 0x100}
      - {series: 'aofd_condition{job="aofd", instance="a", condition="invalid_demand", subject="A"}', values: _x12 1x40 stale}
      - {series: 'aofd_condition{job="aofd", instance="b", condition="invalid_demand", subject="B"}', values: 1x100}
    alert_rule_test:
      - {alertname: AofdInvalidDemand, eval_time: 60s}
      - alertname: AofdInvalidDemand
        eval_time: 80s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, subject: A}
            exp_annotations: {summary: "The controller of A says that its demand is not valid."}
      - {alertname: AofdInvalidDemand, eval_time: 5m}

  - name: one area's clock falls a minute behind, while another's is a second ahead
    interval: 5s
    input_series:
      - {series: 'aofd_active{job="aofd", instance="a"}', values: 1x100}
      - {series: 'aofd_period_seconds{job="aofd", instance="a"}', values: 4x100}
      - {series: 'aofd_area_clock_offset_seconds{job="aofd", instance="a", area="A"}', values: 0x12 -60x24 0x60}
      - {series: 'aofd_area_clock_offset_seconds{job="aofd", instance="a", area="B"}', values: 1.5x100}
    alert_rule_test:
      - {alertname: AofdAreaClockOffset, eval_time: 110s}
      - alertname: AofdAreaClockOffset
        eval_time: 140s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, area: A}
            exp_annotations: {summary: "The clock of A is 60 s from the daemon's."}
      - {alertname: AofdAreaClockOffset, eval_time: 4m}

  - name: the recording fails
    interval: 5s
    input_series:
      - {series: 'aofd_recording_failures_total{job="aofd", instance="a"}', values: 0x12 1x500}
    alert_rule_test:
      - {alertname: AofdRecordingFailing, eval_time: 60s}
      - alertname: AofdRecordingFailing
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a is losing records, so these cycles cannot be replayed."}
      - {alertname: AofdRecordingFailing, eval_time: 400s}

  - name: the state cannot be written
    interval: 5s
    input_series:
      - {series: 'aofd_state_failures_total{job="aofd", instance="a"}', values: 0x12 1x500}
    alert_rule_test:
      - {alertname: AofdStateFailing, eval_time: 60s}
      - alertname: AofdStateFailing
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a cannot use its state directory, so a restart may lose bids."}
      - {alertname: AofdStateFailing, eval_time: 32m}

  - name: a job fails, and its next run succeeds
    interval: 5s
    input_series:
      - {series: 'aofd_job_last_run_failed{job="aofd", instance="a", name="X"}', values: 0x12 1x12 0x100}
      - {series: 'aofd_job_last_run_failed{job="aofd", instance="a", name="Y"}', values: 0x200}
    alert_rule_test:
      - {alertname: AofdJobFailed, eval_time: 60s}
      - alertname: AofdJobFailed
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, name: X}
            exp_annotations: {summary: "The last run of job X failed."}
      - {alertname: AofdJobFailed, eval_time: 3m}

  - name: a job falls ever further behind
    interval: 5s
    input_series:
      - {series: 'aofd_job_overdue_seconds{job="aofd", instance="a", name="X"}', values: 0+5x200}
      - {series: 'aofd_job_overdue_seconds{job="aofd", instance="a", name="Y"}', values: 0x200}
    alert_rule_test:
      - {alertname: AofdJobLate, eval_time: 5m}
      - alertname: AofdJobLate
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, name: X}
            exp_annotations: {summary: "Job X is 6m 0s overdue."}

  - name: the condition clock_jumped comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="clock_jumped"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdClockJumped, eval_time: 60s}
      - alertname: AofdClockJumped
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: clock_jumped}
            exp_annotations: {summary: "The clock of a has jumped, so it sends nothing."}
      - {alertname: AofdClockJumped, eval_time: 135s}

  - name: the condition clock_behind comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="clock_behind"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdClockBehind, eval_time: 75s}
      - alertname: AofdClockBehind
        eval_time: 80s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: clock_behind}
            exp_annotations: {summary: "The clock of a is behind its last gate, so it has no cycles."}
      - {alertname: AofdClockBehind, eval_time: 135s}

  - name: the condition corrections_unheard comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="corrections_unheard"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdCorrectionsUnheard, eval_time: 60s}
      - alertname: AofdCorrectionsUnheard
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: corrections_unheard}
            exp_annotations: {summary: "a does not hear its own corrections, so controllers may get none."}
      - {alertname: AofdCorrectionsUnheard, eval_time: 135s}

  - name: the condition prices_unheard comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="prices_unheard"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdPricesUnheard, eval_time: 60s}
      - alertname: AofdPricesUnheard
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: prices_unheard}
            exp_annotations: {summary: "a does not hear its own prices, so the areas may get none."}
      - {alertname: AofdPricesUnheard, eval_time: 135s}

  - name: the condition election_unheard comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="election_unheard"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdElectionUnheard, eval_time: 60s}
      - alertname: AofdElectionUnheard
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: election_unheard}
            exp_annotations: {summary: "a cannot hear the election, so two instances may be active."}
      - {alertname: AofdElectionUnheard, eval_time: 135s}

  - name: the condition config_differs comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="config_differs"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdConfigDiffers, eval_time: 75s}
      - alertname: AofdConfigDiffers
        eval_time: 80s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: config_differs}
            exp_annotations: {summary: "a differs from the active instance in [network] or [cycle], and will not take over."}
      - {alertname: AofdConfigDiffers, eval_time: 135s}

  - name: the condition instance_name_in_use comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="instance_name_in_use"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdInstanceNameInUse, eval_time: 60s}
      - alertname: AofdInstanceNameInUse
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: instance_name_in_use}
            exp_annotations: {summary: "a shares its name with another running daemon."}
      - {alertname: AofdInstanceNameInUse, eval_time: 135s}

  - name: the condition no_demands comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="no_demands"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdNoDemands, eval_time: 90s}
      - alertname: AofdNoDemands
        eval_time: 95s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: no_demands}
            exp_annotations: {summary: "a hears no area's demand."}
      - {alertname: AofdNoDemands, eval_time: 135s}

  - name: the condition subscription_refused comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="subscription_refused", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdSubscriptionRefused, eval_time: 70s}
      - alertname: AofdSubscriptionRefused
        eval_time: 75s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: subscription_refused, subject: X}
            exp_annotations: {summary: "a cannot subscribe to the inputs of X."}
      - {alertname: AofdSubscriptionRefused, eval_time: 135s}

  - name: the condition retained_backlog comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="retained_backlog", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdRetainedBacklog, eval_time: 60s}
      - alertname: AofdRetainedBacklog
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: retained_backlog, subject: X}
            exp_annotations: {summary: "X has left too many retained messages on the broker."}
      - {alertname: AofdRetainedBacklog, eval_time: 135s}

  - name: the condition two_senders comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="two_senders", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdTwoSenders, eval_time: 90s}
      - alertname: AofdTwoSenders
        eval_time: 95s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: two_senders, subject: X}
            exp_annotations: {summary: "The demand of X looks as if two controllers were sending it."}
      - {alertname: AofdTwoSenders, eval_time: 135s}

  - name: the condition unit_suspect comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="unit_suspect", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdUnitSuspect, eval_time: 60s}
      - alertname: AofdUnitSuspect
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: unit_suspect, subject: X}
            exp_annotations: {summary: "A value for X is so large that it may have been sent in kW."}
      - {alertname: AofdUnitSuspect, eval_time: 135s}

  - name: the condition removed_by_reload comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="removed_by_reload", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdRemovedByReload, eval_time: 60s}
      - alertname: AofdRemovedByReload
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: removed_by_reload, subject: X}
            exp_annotations: {summary: "A reload of a has removed X."}
      - {alertname: AofdRemovedByReload, eval_time: 135s}

  - name: the condition state_moved comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="state_moved"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdStateMoved, eval_time: 60s}
      - alertname: AofdStateMoved
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: state_moved}
            exp_annotations: {summary: "a has started on a state directory that was moved or copied."}
      - {alertname: AofdStateMoved, eval_time: 135s}

  - name: the condition job_input_unchanged comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="job_input_unchanged", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdJobInputUnchanged, eval_time: 60s}
      - alertname: AofdJobInputUnchanged
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: job_input_unchanged, subject: X}
            exp_annotations: {summary: "Job X has cleared the same input for two deliveries."}
      - {alertname: AofdJobInputUnchanged, eval_time: 135s}

  - name: with a period of a minute, corrections that take 20 s are slow and those that take 10 s are not
    interval: 5s
    input_series:
      - {series: 'aofd_period_seconds{job="aofd", instance="a"}', values: 60x200}
      - {series: 'aofd_period_seconds{job="aofd", instance="b"}', values: 60x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="7.5"}', values: 0x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="15.0"}', values: 0x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="30.0"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="a", le="+Inf"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="7.5"}', values: 0x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="15.0"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="30.0"}', values: 0+1x200}
      - {series: 'aofd_publish_delay_seconds_bucket{job="aofd", instance="b", le="+Inf"}', values: 0+1x200}
    alert_rule_test:
      - alertname: AofdCorrectionsSlow
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a takes over a quarter of the period to send some corrections."}

  - name: a state directory that could not be used at the start stays an alert
    interval: 1m
    input_series:
      - {series: 'aofd_state_failures_total{job="aofd", instance="a"}', values: 1x60}
      - {series: 'aofd_condition{job="aofd", instance="a", condition="state_failing"}', values: 1x60}
    alert_rule_test:
      - alertname: AofdStateFailing
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a}
            exp_annotations: {summary: "a cannot use its state directory, so a restart may lose bids."}

  - name: the condition overbooked comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="overbooked", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdOverbooked, eval_time: 60s}
      - alertname: AofdOverbooked
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: overbooked, subject: X}
            exp_annotations: {summary: "The bookings on X lie past its NTC, now or later."}
      - {alertname: AofdOverbooked, eval_time: 135s}

  - name: the condition hvdc_past_ntc comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="hvdc_past_ntc", subject="X"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdHvdcPastNtc, eval_time: 60s}
      - alertname: AofdHvdcPastNtc
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: hvdc_past_ntc, subject: X}
            exp_annotations: {summary: "Link X has no setpoint: its booked flows exceed its NTC."}
      - {alertname: AofdHvdcPastNtc, eval_time: 135s}

  - name: the condition day_ahead_missing comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="day_ahead_missing"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdDayAheadMissing, eval_time: 60s}
      - alertname: AofdDayAheadMissing
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd, instance: a, condition: day_ahead_missing}
            exp_annotations: {summary: "Day-ahead has not booked the delivery that is under way."}
      - {alertname: AofdDayAheadMissing, eval_time: 135s}

  - name: the condition bookings_unheard comes and goes
    interval: 5s
    input_series:
      - {series: 'aofd_condition{job="aofd", instance="a", condition="bookings_unheard"}', values: 0x12 1x12 0x12}
    alert_rule_test:
      - {alertname: AofdBookingsUnheard, eval_time: 60s}
      - alertname: AofdBookingsUnheard
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: critical, job: aofd, instance: a, condition: bookings_unheard}
            exp_annotations: {summary: "The bookings of a do not reach a standby."}
      - {alertname: AofdBookingsUnheard, eval_time: 135s}

  - name: a difference from the references is an alert only if it lasts, and on a shadow too
    interval: 1m
    input_series:
      - {series: 'aofd_active{job="aofd-shadow", instance="s"}', values: 0x9}
      - {series: 'aofd_condition{job="aofd-shadow", instance="s", condition="reference_differs", subject="AT"}', values: 0 1 0 1 1 1 1}
    alert_rule_test:
      - {alertname: AofdReferenceDiffers, eval_time: 4m}
      - alertname: AofdReferenceDiffers
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: aofd-shadow, subject: AT}
            exp_annotations: {summary: "The results for AT keep differing from those of its own platform."}
