"""SNOPT's phrases, which may be shortened. The list never grows, so what is unambiguous stays so."""

from functools import lru_cache

from karush.engine.options.idle import OF_SNOPT
from karush.engine.options.synonyms import FROM_SNOPT, KEYWORDS

_SAME_HERE = """
    backup_basis_file central_difference_interval check_frequency crash_option crash_tolerance defaults
    derivative_level derivative_option difference_interval dump_file elastic_mode elastic_weight
    expand_frequency factorization_frequency feasibility_tolerance function_precision hessian_flush
    hessian_frequency hessian_updates infinite_bound_size insert_file iterations_limit
    linesearch_tolerance list load_file lu_density_tolerance lu_factor_tolerance lu_singularity_tolerance
    lu_update_tolerance major_print_level major_step_limit minor_feasibility_tolerance
    minor_iterations_limit minor_optimality_tolerance minor_print_level new_basis_file
    new_superbasics_limit nolist old_basis_file optimality_tolerance partial_price penalty_parameter
    pivot_tolerance print_file print_frequency print_level proximal_iterations_limit proximal_point_method
    punch_file qpsolver reduced_hessian_dimension save_frequency scale_option scale_print scale_tolerance
    solution solution_file summary_file summary_frequency start_constraint_check_at_column
    start_objective_check_at_column stop_constraint_check_at_column stop_objective_check_at_column
    superbasics_limit suppress_parameters system_information time_limit timing_level unbounded_objective
    unbounded_step_size verify_level violation_limit warm_start"""
PHRASES = (*_SAME_HERE.split(), *FROM_SNOPT, *KEYWORDS, *OF_SNOPT)
SHORTEST = 3  # letters of a word
FILLERS = ("value", "limit", "option", "size", "number", "seconds", "secs")  # that people add at the end


@lru_cache(4096)  # reading one line asks several times
def expansions(name: str) -> tuple[str, ...]:
    """The phrases that these words may stand for: those with no further words, if there are any."""
    words = name.replace("line_search", "linesearch").replace("qp_solver", "qpsolver").split("_")
    while True:
        found = [phrase for phrase in PHRASES if _begins(phrase.split("_"), words)]
        found = [phrase for phrase in found if phrase.count("_") < len(words)] or found
        found = found or [phrase for phrase in PHRASES if phrase.replace("_", "") == "".join(words)]
        if found or len(words) < 2 or words.pop() not in FILLERS:
            return tuple(found)


def _begins(phrase: list[str], words: list[str]) -> bool:
    return len(words) <= len(phrase) and all(
        word in (whole, f"{whole}s") or (len(word) >= SHORTEST and whole.startswith(word))
        for word, whole in zip(words, phrase, strict=False)
    )
