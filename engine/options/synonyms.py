"""The names that SNOPT, Ipopt and SAS have for our options and their values."""

FROM_SNOPT = {
    "hessian_dimension": "reduced_hessian_dimension",
    "infinite_bound": "infinite_bound_size",
    "lp_partial_price": "partial_price",
    "major_feasibility_tolerance": "feasibility_tolerance",
    "major_iterations_limit": "max_iterations",
    "major_optimality_tolerance": "optimality_tolerance",
    "objno": "objective_number",
    "qp_partial_price": "partial_price",
    "reduced_hessian_limit": "reduced_hessian_dimension",
    "specs_file": "specs",
    "suppress_options_listing": "suppress_parameters",
    "timing": "timing_level",
}
FROM_IPOPT = {
    "acceptable_tol": "acceptable_tolerance",
    "constr_viol_tol": "feasibility_tolerance",
    "hessian_approximation": "hessian",
    "limited_memory_max_history": "hessian_updates",
    "max_cpu_time": "cpu_time_limit",
    "max_iter": "max_iterations",
    "max_wall_time": "time_limit",
    "mu_init": "initial_barrier",
    "mu_strategy": "barrier_update",
    "print_frequency_iter": "log_frequency",
    "tol": "optimality_tolerance",
    "warm_start_init_point": "warm_start",
}
FROM_SAS = {
    "absftol": "absolute_function_tolerance",
    "absgtol": "absolute_gradient_tolerance",
    "abstol": "objective_target",
    "absxtol": "absolute_step_tolerance",
    "bndrange": "bound_range",
    "cov": "covariance",
    "disttol": "distance_tolerance",
    "feastol": "feasibility_tolerance",
    "fsize": "function_size",
    "ftol": "relative_function_tolerance",
    "gtol": "relative_gradient_tolerance",
    "hesstype": "hessian",
    "logfreq": "log_frequency",
    "loglevel": "multistart_log_level",
    "lsprecision": "linesearch_tolerance",
    "maxfu": "max_evaluations",
    "maxit": "max_iterations",
    "maxiter": "max_iterations",
    "maxstarts": "multistart",
    "nthreads": "jobs",
    "maxtime": "time_limit",
    "objlimit": "unbounded_objective",
    "opttol": "optimality_tolerance",
    "printfreq": "log_frequency",
    "relopttol": "optimality_tolerance",
    "soltype": "best_feasible",
    "tech": "algorithm",
    "technique": "algorithm",
    "timetype": "time_type",
    "xsize": "variable_size",
    "xtol": "relative_step_tolerance",
}
SYNONYMS = FROM_SNOPT | FROM_IPOPT | FROM_SAS

# Each of these stands for a whole setting, and needs no value.
KEYWORDS = {
    "cold_start": ("warm_start", "no"),
    "derivative_linesearch": ("linesearch", "derivative"),
    "feasible_point": ("goal", "feasible-point"),
    "hessian_full_memory": ("hessian", "full-memory"),
    "hessian_limited_memory": ("hessian", "limited-memory"),
    "hot_start": ("warm_start", "yes"),
    "lu_complete_pivoting": ("lu_pivoting", "complete"),
    "lu_partial_pivoting": ("lu_pivoting", "partial"),
    "lu_rook_pivoting": ("lu_pivoting", "rook"),
    "maximize": ("goal", "maximize"),
    "minimize": ("goal", "minimize"),
    "nonderivative_linesearch": ("linesearch", "nonderivative"),
    "scale_all_variables": ("scale_option", "2"),
    "scale_linear_variables": ("scale_option", "1"),
    "scale_nonlinear_variables": ("scale_option", "2"),
}
# Without a value, these of our own options mean yes.
BARE = ("scale_print", "suppress_parameters", "warm_start")

# For one of our options, other spellings of its values.
VALUES = {
    "algorithm": {
        "activeset": "active-set",
        "as": "active-set",
        "congra": "conjugate-gradient",
        "dbldog": "double-dogleg",
        "hyquan": "hybrid-least-squares",
        "interiorpoint": "interior",
        "ip": "interior",
        "ipdirect": "interior",
        "levmar": "levenberg-marquardt",
        "newrap": "newton",
        "nmsimp": "nelder-mead",
        "nrridg": "newton-ridge",
        "quanew": "quasi-newton",
        "trureg": "trust-region",
    },
    "elastic_mode": {"no": "0", "yes": "2"},
    "hessian": {"full": "exact"},
    "linesearch": {"cubic": "derivative"},
    "time_type": {"0": "cpu", "1": "real"},
    "verify_level": {
        "constraint gradients": "2",
        "gradients": "3",
        "no": "0",
        "objective gradients": "1",
        "yes": "3",
    },
}

# Each value of these stands for settings of its own.
COMPOUNDS: dict[str, dict[str, dict[str, str]]] = {
    "nlp_scaling_method": {
        "none": {"scaling": "no"},
        "gradient-based": {"scaling": "yes"},
        "equilibration-based": {"scaling": "yes"},
        "user-scaling": {"user_scaling": "yes"},
    },
    "outlev": {
        "0": {"print_level": "1"},
        "1": {"print_level": "1"},
        "2": {"print_level": "1", "summary_file": "-"},
        "3": {"print_level": "1", "print_file": "-", "solution": "no"},
        "4": {"print_level": "1", "print_file": "-", "solution": "yes"},
    },
    "scale": {"no": {"scale_option": "0"}, "yes": {"scale_option": "1"}},
}
