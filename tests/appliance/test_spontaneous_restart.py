from tests.pdc.support import free_udp_port, send_until
from tools.appliance_rig import Run


def test_run_needs_no_new_configuration_frame_after_a_restart(rig):
    port, (layout,) = free_udp_port(), rig.pmus.layouts
    stream = {"url": f"udp://127.0.0.1:{port}", "id": layout.stream_id, "mode": "spontaneous"}
    rig.write_site(streams=[stream])
    for configuration in (rig.encoder.configuration(), b""):
        run = Run(rig.site_path)
        # Sent until the run has opened its port, and has had enough frames for a margin.
        datagrams = (configuration + rig.encoder.data(rig.next_samples()) for _ in range(10**6))
        send_until(port, datagrams, lambda run=run: any(line["margin_percent"] for line in run.lines))
        assert run.stop() == 0
