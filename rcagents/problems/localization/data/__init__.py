"""From range logs and anchors to the measurements that are fitted."""
