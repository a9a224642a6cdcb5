import warnings

import pytest

from mct_tf.layers import devices


@pytest.mark.parametrize(
    ("card", "tool", "variable", "is_warned"),
    [
        (("0x10de", "0x030200"), None, None, True),
        (("0x1002", "0x030000"), "GPU 0: Some card", "0", True),
        (("0x10de", "0x030200"), None, "-1", False),
        (("0x10de", "0x020000"), "No devices were found", None, False),
    ],
)
def test_an_unused_gpu_is_named_once(tmp_path, monkeypatch, capsys, card, tool, variable, is_warned):
    (device := tmp_path / "bus/0000:01:00.0").mkdir(parents=True)
    for name, value in zip(("vendor", "class"), card, strict=True):
        (device / name).write_text(f"{value}\n")
    if tool:
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{tool}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", variable or "0,1")
    monkeypatch.setattr(devices, "PCI_DEVICES", device.parent)
    devices.announce.cache_clear()
    for name in ("list_physical_devices", "get_visible_devices"):
        monkeypatch.setattr(devices.tf.config, name, lambda kind: [])

    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            devices.announce("mixed_bfloat16")

    assert capsys.readouterr().err == "Computing on the CPU in bfloat16.\n"
    assert ["`gpu` extra" in str(each.message) for each in caught] == [True] * is_warned
