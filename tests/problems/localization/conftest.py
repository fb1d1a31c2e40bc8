from tests.forked import fork_server, shell  # noqa: F401
