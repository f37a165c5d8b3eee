"""A Ray cluster that stays on loopback. Run as a program, it lasts until its input closes.

Left to its defaults, Ray finds its own address by routing towards a public DNS server, reports
usage, and asks the cloud providers' metadata services where it is. It asks them even with usage
reports and the dashboard off, from a process that no flag turns off.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace


@contextmanager
def ray_cluster():
    """Gives its `address`, its `pid`, and the `env` that a process needs to join it safely."""
    for _ in range(3):  # Ray gives a node a fixed time to start, which a loaded machine can miss.
        with _attempt() as cluster:
            if cluster.address:
                assert cluster.address.startswith("127.0.0.1:"), cluster.address
                yield cluster
                return
    raise RuntimeError("Ray did not start; see its output")


@contextmanager
def _attempt():
    # Ray's sockets need a short path.
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp", ignore_cleanup_errors=True) as home:
        # Given a cluster file that names the provider, Ray does not go looking for one.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        env = {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_AUTH_MODE": "token",  # Ray makes one for this cluster, under HOME.
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system: the node is 127.0.0.1.
        }
        with subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ | env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            address = process.stdout.readline().strip()
            yield SimpleNamespace(address=address, pid=process.pid, env=env)


def main():
    import ray
    from ray._private.node import Node

    assert ray.util.get_node_ip_address() == "127.0.0.1"
    assert callable(Node.start_api_server)
    Node.start_api_server = lambda *arguments, **keywords: None  # The process that asks.
    context = ray.init(
        "local",
        num_cpus=2,
        num_gpus=0,
        resources={"TPU": 0},  # Finding one would lead to a metadata service too.
        include_dashboard=False,
        log_to_driver=False,
        object_store_memory=200 << 20,
        _node_ip_address="127.0.0.1",
    )
    print(context.address_info["gcs_address"], flush=True)
    sys.stdin.read()
    ray.shutdown()


if __name__ == "__main__":
    main()
