"""Runs every agent's generator in one loop, for testing methods and sites without the protocol."""

from rcagents.core.talk import Exchange


def together(talks, topology):
    """Drive {agent: generator} to the end, and return {agent: its result}."""
    answers = dict.fromkeys(talks)
    while True:
        requests, results = {}, {}
        for agent, talk in talks.items():
            try:
                requests[agent] = talk.send(answers[agent])
            except StopIteration as stop:
                results[agent] = stop.value
        if not requests:
            return results
        assert not results, "some agents stopped talking before the others"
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
        value = requests[agent].value
        for child in topology.children(agent):
            value = requests[agent].merge(value, gather(child))
        return value

    merged = gather(topology.root)
    if first.decide:
        merged = first.decide(merged)
    return {agent: merged if first.spread or agent == topology.root else None for agent in requests}
