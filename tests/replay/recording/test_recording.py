import errno
import io
import json
import os
import shutil
import subprocess
import threading
import time
from pathlib import Path

import pytest
import zstandard

import replay
from optimiser.errors import InputError
from replay.recording import segments
from tests.daemon.harness import wait_until
from tests.replay.traffic import NETWORK, NOON, Studio, atc, configuration, read_jsonl, traffic
from tests.support import CASES, program

VERSION_1 = CASES / "recording-v1"


def files(folder):
    return sorted(folder.glob("*.zst"))


def text_of(path):
    return zstandard.ZstdDecompressor().stream_reader(path.read_bytes(), read_across_frames=True).read()


def records(folder):
    return [json.loads(line) for path in files(folder) for line in text_of(path).splitlines()]


def results(folder):
    return sum(text_of(path).count(b'{"type":"result"') for path in files(folder))


def verified(*logs, **options):
    summary = replay.run(logs, verify=True, **options)
    assert summary.verification.differences == []
    return summary


def step_by_step(studio, folder, cycles):
    """Cycles that are each on disk before the next."""
    for cycle in range(cycles):
        studio.send(4 * cycle - 1, "in/A/demand", {"mw": cycle})
        studio.cycle(4 * cycle)
        wait_until(lambda cycle=cycle: results(folder) > cycle)


def test_every_input_gate_and_result_is_recorded_in_order(tmp_path):
    studio = Studio(tmp_path, start=1)
    studio.send(2, "in/A/demand", b'{ "mw" : 5 }')
    studio.send(2.5, "in/A/demand", b"\xff\x00", retained=True)
    studio.cycle(4, meanwhile=lambda: studio.send(4.001, "in/A/demand", {"mw": 7}))
    studio.recorder.missed(round(NOON / 4) + 2, 3)
    header, good, bad, gate, late, result, missed, end = records(studio.close().folder)

    assert (header["format"], header["version"], header["network"]) == ("aofd-recording", 1, NETWORK)
    assert good == {"type": "message", "time": NOON + 2, "topic": "in/A/demand", "payload": '{ "mw" : 5 }'}
    assert (bad["payload_base64"], bad["retained"], bool(bad["errors"])) == ("/wA=", True, True)
    assert gate == {"type": "gate", "time": NOON + 4, "cycle": NOON / 4 + 1, "term": 1, "previous_mw": {}}
    assert (late["time"], result["output"]["areas"]["A"]["demand_mw"]) == (NOON + 4.001, 5)
    assert (missed["time"], missed["count"], end["type"]) == (NOON + 8, 3, "end")
    assert verified(tmp_path).rejections.count == 1


def test_each_segment_replays_alone(tmp_path):
    studio = Studio(tmp_path / "log", start=-1, segment_s=60).play(traffic(40)).close()
    replayed = []
    for path in files(tmp_path / "log"):
        verified(path, out=tmp_path / "out.jsonl")
        replayed += read_jsonl(tmp_path / "out.jsonl")
    assert len(files(tmp_path / "log")) == 4
    assert replayed == studio.sent


def test_zstd_reads_a_segment_that_is_still_being_written(tmp_path):
    studio = Studio(tmp_path, start=-1, segment_s=7 * 86_400 - 1)
    step_by_step(studio, tmp_path, 3)
    printed = subprocess.run([program("zstd"), "-dc", *files(tmp_path)], capture_output=True, check=True).stdout
    assert [json.loads(line)["type"] for line in printed.splitlines()] == ["header", *["message", "gate", "result"] * 3]
    warnings = []
    assert verified(tmp_path, warn=warnings.append).total.cycles == 3
    assert ["was not closed" in warning for warning in warnings] == [True]
    studio.close()


@pytest.mark.parametrize("padding", [b"", bytes(5000)], ids=["kill", "power-cut"])
def test_a_torn_tail_loses_only_the_last_cycle(tmp_path, padding):
    studio = Studio(tmp_path / "log", segment_s=7 * 86_400 - 1)
    step_by_step(studio, tmp_path / "log", 3)
    [path] = files(tmp_path / "log")
    whole = path.read_bytes()
    studio.close()
    last_frame = whole.rindex(whole[:4])
    for length in [last_frame] if padding else range(last_frame + 1, len(whole), 29):
        (tmp_path / "torn.zst").write_bytes(whole[:length] + padding)
        warnings = []
        assert verified(tmp_path / "torn.zst", warn=warnings.append).total.cycles >= 2
        assert "torn tail" in warnings[0]


def test_a_segment_torn_in_its_header_is_reported_and_the_others_are_read(tmp_path):
    Studio(tmp_path, start=-1, segment_s=60).play(traffic(20)).close()
    last = files(tmp_path)[-1]
    last.write_bytes(last.read_bytes()[:30])
    warnings = []
    assert verified(tmp_path, warn=warnings.append).total.cycles == 16
    assert warnings == [f"{last}: has a torn tail before its first line ends"]


def test_damage_inside_a_segment_is_an_error_unless_skipped(tmp_path):
    studio = Studio(tmp_path, segment_s=7 * 86_400 - 1)
    step_by_step(studio, tmp_path, 3)
    [path] = files(tmp_path)
    content = bytearray(path.read_bytes())
    studio.close()
    content[content.rindex(content[:4]) - 1] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="cannot be read after line"):
        replay.run(tmp_path)
    assert verified(tmp_path, skip_bad_lines=True).skipped_lines == 1


def test_a_reload_during_a_cycle_applies_from_the_next(tmp_path):
    studio = Studio(tmp_path).play(traffic(3))
    smaller = configuration({"areas": NETWORK["areas"][:2], "borders": NETWORK["borders"][:1]})

    def reload():
        studio.intake.reconfigure(smaller.network, smaller.settings)
        studio.recorder.reconfigured(NOON + 12.001)

    studio.cycle(12, meanwhile=reload)
    studio.cycle(16)
    verified(studio.close().folder)
    assert [list(cycle["areas"]) for cycle in studio.sent[-2:]] == [["A", "B", "C", "N"], ["A", "B"]]


def test_segments_turn_without_results(tmp_path):
    standby = Studio(tmp_path / "standby", start=1, segment_s=60).play(list(traffic(40))[12:], lambda _: False).close()
    cut_off = Studio(tmp_path / "cut-off", start=1, segment_s=60)
    for cycle in range(1, 40):
        cut_off.recorder.gate(round(NOON / 4) + cycle, 1, {})
        cut_off.recorder.cycle_ended()
    cut_off.close()
    assert (standby.sent, len(files(tmp_path / "standby")), len(files(tmp_path / "cut-off"))) == ([], 3, 3)


class Disk:
    """Stands between the recorder and its files."""

    def __init__(self, monkeypatch):
        self.full, self.awake = False, threading.Event()
        self.awake.set()
        disk, real = self, Path.open

        class File(io.FileIO):
            def write(self, content):
                disk.awake.wait()
                if disk.full:
                    super().write(content[:10])
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return super().write(content)

        def opened(path, mode="r", *arguments, **options):
            return File(path, "x") if mode == "xb" else real(path, mode, *arguments, **options)

        monkeypatch.setattr(Path, "open", opened)


def test_a_full_disk_is_reported_and_recording_resumes(tmp_path, monkeypatch):
    disk, failures = Disk(monkeypatch), []
    studio = Studio(tmp_path, on_failure=failures.append, segment_s=7 * 86_400 - 1)
    step_by_step(studio, tmp_path, 2)
    disk.full = True
    for count, gate in enumerate((8, 12, 16)):
        studio.send(gate - 1, "in/A/atc/A-B", atc(gate))
        studio.cycle(gate)
        wait_until(lambda count=count: len(failures) > count)
    assert {error.errno for error in failures} == {errno.ENOSPC}
    assert len(files(tmp_path)) == 1
    disk.full = False
    for gate in (20, 24, 28):
        studio.cycle(gate)
    summary = verified(studio.close().folder)
    assert (summary.total.cycles, summary.missed_gates) == (4, 4)


def test_a_stalled_disk_blocks_nothing_and_bounds_the_backlog(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "MAX_BACKLOG_BYTES", 20_000)
    disk, failures = Disk(monkeypatch), []
    disk.awake.clear()
    studio = Studio(tmp_path, on_failure=failures.append).play(traffic(60))
    assert len(studio.sent) == 60
    disk.awake.set()
    wait_until(lambda: failures)
    studio.cycle(240)
    studio.cycle(244)
    assert "does not keep up" in str(failures[0])
    assert 1 < verified(studio.close().folder).total.cycles < 30


def test_the_writer_gives_way_between_the_bid_lists_of_a_header(tmp_path):
    threads = []
    studio = Studio(tmp_path, start=-1, give_way=lambda: threads.append(threading.current_thread().name))
    studio.play(traffic(2)).close()
    assert threads == ["recorder"] * 3


def test_a_directory_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "file").touch()
    failures = []
    Studio(tmp_path / "file" / "log", on_failure=failures.append).play(traffic(2)).close()
    assert isinstance(failures[0], NotADirectoryError)


@pytest.mark.parametrize(
    ("retention", "kept"), [({}, [1, 5, 9]), ({"keep_days": 6}, [1, 5]), ({"keep_gb": 1500e-9}, [1])]
)
def test_only_retention_deletes_and_only_its_own_segments(tmp_path, retention, kept):
    def aged(name, days):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
        return tmp_path / name

    own = {days: aged(segments.segment_name(NOON - days * 86_400, "one"), days) for days in (1, 5, 9)}
    others = [aged(segments.segment_name(0, "another-one"), 99), aged("copy-one.jsonl.zst", 99)]
    Studio(tmp_path, **retention).close()
    assert [days for days, path in own.items() if path.exists()] == kept
    assert all(path.exists() for path in others)


def test_a_deleted_folder_is_made_again_by_an_instance_that_yielded_within_its_last_cycle(tmp_path):
    folder, failures = tmp_path / "log", []
    studio = Studio(folder, on_failure=failures.append)
    wait_until(lambda: files(folder))
    studio.recorder.gate(round(NOON / 4), 1, {})
    shutil.rmtree(folder)
    studio.recorder._writer.flush()
    wait_until(lambda: failures)
    studio.send(1, "in/A/demand", {"mw": 5})
    studio.recorder.cycle_ended()
    wait_until(lambda: files(folder))
    studio.close()


def test_a_version_1_recording_still_verifies():
    """The files were written by the first release. They must never be written again."""
    assert {record["type"] for record in records(VERSION_1)} == {
        *("header", "held_bids", "message", "gate", "result", "missed", "end")
    }
    summary = verified(VERSION_1)
    assert (summary.verification.cycles, summary.total.fallbacks, summary.missed_gates) == (11, 1, 2)


def test_a_later_version_is_refused_by_name(tmp_path):
    (tmp_path / "log.jsonl").write_text('{"type": "header", "format": "aofd-recording", "version": 2}\n')
    with pytest.raises(InputError, match="line 1: is in version 2 of the format"):
        replay.run(tmp_path)
