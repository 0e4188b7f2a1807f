//! A mixed-integer program, and the solver that the build has: HiGHS, or else microlp.

use std::collections::HashMap;
use std::fmt;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use good_lp::{
    Constraint, Expression, ProblemVariables, SolverModel, Variable, VariableDefinition, variable,
};
use serde::{Deserialize, Serialize};

use crate::effort::Effort;

/// A solver cannot be told to count steps, so without a time limit it gets this one.
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// How long a solver may run over its limit, and how long tidying its answer may take.
const GRACE: Duration = Duration::from_secs(2);

/// What a solver has found out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum Verdict {
    Optimal,
    /// The optimum is at most `gap` better, as a share of this solution.
    Feasible {
        gap: Option<f64>,
    },
    Infeasible,
    NotFound,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Optimal => f.write_str("proved optimal"),
            Self::Feasible { gap: Some(gap) } => write!(f, "stopped with a gap of {:.2}%", 100.0 * gap),
            Self::Feasible { gap: None } => f.write_str("stopped before it had a bound"),
            Self::Infeasible => {
                f.write_str("proved infeasible: in its model and on these paths, not all streams fit")
            }
            Self::NotFound => {
                f.write_str("not found: it stopped with neither a schedule for all streams nor a proof")
            }
        }
    }
}

/// A solution: the value of each variable.
pub type Values = HashMap<Variable, f64>;

/// How far the solver has come.
pub enum Outcome {
    Optimal(Values),
    /// With the relative gap, if there is a bound.
    Feasible(Values, Option<f64>),
    Infeasible,
    NotFound,
}

/// Maximizes its objective.
#[derive(Default)]
pub struct Program {
    variables: ProblemVariables,
    integers: Vec<Variable>,
    constraints: Vec<Constraint>,
    pub objective: Expression,
}

impl Program {
    pub fn real(&mut self, least: f64, most: f64) -> Variable {
        self.variables.add(variable().min(least).max(most))
    }

    pub fn integer(&mut self, least: i64, most: i64) -> Variable {
        let integer = self.variables.add(variable().integer().min(least as f64).max(most as f64));
        self.integers.push(integer);
        integer
    }

    pub fn require(&mut self, constraint: Constraint) {
        self.constraints.push(constraint);
    }

    /// The best real values for these integers. This also rids a solver's answer of its tolerances.
    fn complete(&self, integers: &Values, limit: Duration) -> Option<Values> {
        let fixed: Values =
            self.integers.iter().map(|&integer| (integer, integers[&integer].round())).collect();
        let fix = |id, own: VariableDefinition| {
            fixed.get(&id).map_or(own, |&value| variable().min(value).max(value))
        };
        match self.run(fix, None, limit) {
            Outcome::Optimal(values) => Some(values),
            _ => None,
        }
    }

    fn solve(&self, start: Option<&Values>, limit: Duration) -> Outcome {
        self.run(|_, own| own, start, limit)
    }

    fn run(
        &self,
        define: impl Fn(Variable, VariableDefinition) -> VariableDefinition,
        start: Option<&Values>,
        limit: Duration,
    ) -> Outcome {
        let mut variables = ProblemVariables::new();
        let definitions = self.variables.iter_variables_with_def();
        let ids: Vec<Variable> =
            definitions.map(|(id, own)| variables.add(define(id, own.clone()))).collect();
        backend::solve(variables.maximise(&self.objective), &self.constraints, &ids, start, limit)
    }
}

/// With the time limit of solvers, unless it has its own.
pub fn limited(effort: Effort) -> Effort {
    Effort::new(effort.seed, effort.time_left().or(Some(TIME_LIMIT)), effort.monitor)
}

/// Solvers cannot be interrupted, so this one runs on a thread that can be left behind.
/// `start` has the integers of a solution.
pub fn watch(program: Program, start: Option<Values>, effort: Effort) -> Outcome {
    let limit = effort.time_left().unwrap_or(TIME_LIMIT);
    let began = Instant::now();
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        let start = start.and_then(|integers| program.complete(&integers, limit));
        let tidy = |values: Values| program.complete(&values, GRACE).unwrap_or(values);
        _ = sender.send(match program.solve(start.as_ref(), limit.saturating_sub(began.elapsed())) {
            Outcome::Optimal(values) => Outcome::Optimal(tidy(values)),
            Outcome::Feasible(values, gap) => Outcome::Feasible(tidy(values), gap),
            failure => failure,
        });
    });
    while !effort.monitor.is_stopped() && began.elapsed() < limit + 2 * GRACE {
        effort.monitor.report(began.elapsed().div_duration_f64(limit + GRACE), "solving the MILP".to_owned());
        match receiver.recv_timeout(Duration::from_millis(50)) {
            Err(RecvTimeoutError::Timeout) => {}
            answer => return answer.unwrap_or(Outcome::NotFound),
        }
    }
    Outcome::NotFound
}

#[cfg(not(feature = "highs"))]
mod backend {
    use good_lp::solvers::SolutionStatus;
    use good_lp::variable::UnsolvedProblem;
    use good_lp::{ResolutionError, Solution, WithInitialSolution, WithTimeLimit};

    use super::*;

    pub fn solve(
        problem: UnsolvedProblem,
        constraints: &[Constraint],
        ids: &[Variable],
        start: Option<&Values>,
        limit: Duration,
    ) -> Outcome {
        let mut model = problem.using(good_lp::microlp).with_all(constraints.iter().cloned());
        if let Some(start) = start {
            model = model.with_initial_solution(ids.iter().map(|&id| (id, start[&id])));
        }
        match model.with_time_limit(limit.as_secs_f64()).solve() {
            Ok(solution) => {
                let values = ids.iter().map(|&id| (id, solution.value(id))).collect();
                match solution.status() {
                    SolutionStatus::Optimal => Outcome::Optimal(values),
                    _ => Outcome::Feasible(values, solution.into_inner().gap()),
                }
            }
            Err(ResolutionError::Infeasible) => Outcome::Infeasible,
            Err(_) => Outcome::NotFound,
        }
    }
}

#[cfg(feature = "highs")]
mod backend {
    use good_lp::variable::UnsolvedProblem;
    use highs::{HighsModelStatus, HighsSolutionStatus};

    use super::*;

    /// good_lp builds the model. Its solution would not tell the gap, so HiGHS is run directly.
    pub fn solve(
        problem: UnsolvedProblem,
        constraints: &[Constraint],
        ids: &[Variable],
        start: Option<&Values>,
        limit: Duration,
    ) -> Outcome {
        let model = problem.using(good_lp::highs).with_all(constraints.iter().cloned());
        let Ok(mut model) = model.try_into_inner() else { return Outcome::NotFound };
        model.set_option("time_limit", limit.as_secs_f64());
        if let Some(start) = start {
            _ = model.try_set_solution(
                Some(&ids.iter().map(|id| start[id]).collect::<Vec<_>>()),
                None,
                None,
                None,
            );
        }
        let Ok(solved) = model.try_solve() else { return Outcome::NotFound };
        let values = || ids.iter().copied().zip(solved.get_solution().columns().iter().copied()).collect();
        match (solved.status(), solved.primal_solution_status()) {
            (HighsModelStatus::Optimal, _) => Outcome::Optimal(values()),
            (HighsModelStatus::Infeasible | HighsModelStatus::UnboundedOrInfeasible, _) => {
                Outcome::Infeasible
            }
            (_, HighsSolutionStatus::Feasible) => {
                Outcome::Feasible(values(), Some(solved.mip_gap()).filter(|gap| gap.is_finite()))
            }
            _ => Outcome::NotFound,
        }
    }
}
