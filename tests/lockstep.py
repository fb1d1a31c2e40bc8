"""Runs every agent's generator in one loop, for testing methods and sites without the protocol."""

from rcagents.core.collectives import Exchange


def together(collectives, topology):
    """Drive {agent: generator} to the end, and return {agent: its result}."""
    answers = dict.fromkeys(collectives)
    while True:
        requests, results = {}, {}
        for agent, collective in collectives.items():
            try:
                requests[agent] = collective.send(answers[agent])
            except StopIteration as stop:
                results[agent] = stop.value
        if not requests:
            return results
        assert not results, "some agents ended before the others"
        answers = _answer(requests, topology)


def _answer(requests, topology):
    assert len({type(request) for request in requests.values()}) == 1
    first = requests[topology.root]
    if isinstance(first, Exchange):
        return {
            agent: [request.parse(requests[other].value) for other in topology.neighbours[agent]]
            for agent, request in requests.items()
        }

    def gather(agent):
        value = [operand.value for operand in requests[agent].operands]
        for child in topology.children(agent):
            value = requests[agent].merged(value, gather(child))
        return value

    merged = gather(topology.root)
    if first.decide:
        merged = first.decide(merged)
    return {agent: merged if first.to_all or agent == topology.root else None for agent in requests}
