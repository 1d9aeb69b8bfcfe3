"""The cost of one member and day of T21 SPEEDY, against jcm."""

from collections.abc import Iterator

from benchmarks.processes import best_seconds, call, peer, sgemm_rate
from benchmarks.table import Row, Target, duration, rate

EQUAL_STEPS = 36  # a day, as peers.py runs jcm
FLOPS_PER_DAY = 0.5e9  # at that many steps: counted from the equations, good to about 25 %


def member_day_seconds(members: int, steps_per_day: int | None = None) -> float:
    """From the bundled real state, with all the physics."""
    import speedy
    from pipeline.ingest import sample_state

    model = speedy.Model("t21", steps_per_day=steps_per_day, diurnal_cycle=True)
    start = model.from_xarray(sample_state("t21"))
    state = model.run(model.from_fields(model.to_fields(start).repeat(members, axis=0), start.time), 24)
    return best_seconds(lambda: model.run(state, 48), 5 if members > 1 else 20) / (2 * members)


def rows() -> Iterator[Row]:
    jcm = peer("jcm")
    name = f"jcm {jcm['version']}" if jcm else "jcm"
    yield Row(f"{name}, {EQUAL_STEPS} steps a day", duration(jcm["seconds"]) if jcm else "not installed")
    equal, default = (call(member_day_seconds, 16, steps).result for steps in (EQUAL_STEPS, None))
    for steps, seconds in (f"{EQUAL_STEPS} steps a day", equal), ("default step", default):
        ratio = jcm["seconds"] / seconds if jcm else None
        yield Row(
            f"per member and day, 16 members, {steps}, against jcm", duration(seconds), ratio, Target(15, 35)
        )
    single = call(member_day_seconds, 1).result
    yield Row("a single member, against that", duration(single), single / default, Target(2, 1.2))
    yield Row("arithmetic of the model, estimated", rate(FLOPS_PER_DAY / equal, sgemm_rate()))
