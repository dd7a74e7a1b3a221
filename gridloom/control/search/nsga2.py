"""pymoo's NSGA-II: equations 36 and 37 of Montano et al. (2025)."""

from gridloom.control.search.run import SearchRun


def search(
    run: SearchRun,
    population: int,
    crossover_probability: float,
    mutation_probability: float,
    mutation_index: float,
) -> None:
    """With simulated binary crossover, and polynomial mutation of each variable by chance."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    Config.warnings["not_compiled"] = False
    lower, upper = run.problem.lower, run.problem.upper
    algorithm = NSGA2(
        pop_size=population,
        crossover=SBX(eta=15, prob=crossover_probability),
        mutation=PM(prob=1.0, prob_var=mutation_probability, eta=mutation_index),
        eliminate_duplicates=False,
    )
    sizes = {"n_var": len(lower), "n_obj": run.problem.objective_count, "n_ieq_constr": 1}
    algorithm.setup(
        Problem(xl=lower, xu=upper, **sizes),
        termination=NoTermination(),
        seed=int(run.rng.integers(2**32)),
    )

    def generation() -> None:
        offspring = algorithm.ask()
        x, objectives, violation = run.evaluate(offspring.get("X"))
        offspring.set(X=x, F=objectives, G=violation[:, None])
        algorithm.tell(infills=offspring)

    generation()
    for _ in run.iterations():
        generation()
