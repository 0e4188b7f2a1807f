//! A mixed-integer program that can say which of its limits contradict each other.

use std::collections::HashMap;
use std::time::Duration;

use good_lp::solvers::SolutionStatus;
use good_lp::{
    Constraint, Expression, ProblemVariables, ResolutionError, Solution, SolverModel, Variable, WithMipGap,
    WithTimeLimit, variable,
};

#[cfg(feature = "highs")]
use good_lp::highs as solver;
#[cfg(not(feature = "highs"))]
use good_lp::microlp as solver;

/// A solution this near the optimum counts as optimal.
const GAP: f32 = 1e-4;

/// Says which limits cannot be kept.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Infeasible(pub String);

/// A solution: the value of each variable.
pub type Values = HashMap<Variable, f64>;

/// How a call of the solver has ended.
pub enum Outcome {
    Optimal(Values),
    /// The time ran out with this solution, or with none.
    Feasible(Values),
    NotFound,
    Infeasible,
}

/// Minimizes its cost.
#[derive(Default)]
pub struct Program {
    variables: ProblemVariables,
    /// Each with the limit that it stands for. The others are physics.
    constraints: Vec<(Option<String>, Constraint)>,
    pub cost: Expression,
}

impl Program {
    pub fn real(&mut self, least: f64, most: f64) -> Variable {
        self.variables.add(variable().min(least).max(most))
    }

    pub fn binary(&mut self) -> Variable {
        self.variables.add(variable().binary())
    }

    pub fn require(&mut self, constraint: Constraint) {
        self.constraints.push((None, constraint));
    }

    /// `name` is the limit in the user's words.
    pub fn limit(&mut self, name: &str, constraint: Constraint) {
        self.constraints.push((Some(name.to_owned()), constraint));
    }

    pub fn solve(&self, time_limit: Duration) -> Outcome {
        self.run(&self.cost, |_| true, time_limit)
    }

    /// Limits that cannot all be kept, though they can without any one of them.
    pub fn conflict(&self, time_limit: Duration) -> String {
        let mut limits: Vec<&str> =
            self.constraints.iter().filter_map(|(limit, _)| limit.as_deref()).collect();
        limits.sort_unstable();
        limits.dedup();
        for place in (0..limits.len()).rev() {
            let dropped = limits.remove(place);
            if !matches!(
                self.run(&Expression::default(), |limit| limits.contains(&limit), time_limit),
                Outcome::Infeasible
            ) {
                limits.insert(place, dropped);
            }
        }
        match &limits[..] {
            [limit] => format!("this limit cannot be kept: {limit}"),
            limits => format!("these limits cannot all be kept:\n  {}", limits.join("\n  ")),
        }
    }

    fn run(&self, cost: &Expression, keeps: impl Fn(&str) -> bool, time_limit: Duration) -> Outcome {
        let mut variables = ProblemVariables::new();
        let ids: Vec<Variable> =
            self.variables.iter_variables_with_def().map(|(_, own)| variables.add(own.clone())).collect();
        let kept = self.constraints.iter().filter(|(limit, _)| limit.as_deref().is_none_or(&keeps));
        let model =
            variables.minimise(cost).using(solver).with_all(kept.map(|(_, constraint)| constraint.clone()));
        let model =
            model.with_time_limit(time_limit.as_secs_f64()).with_mip_gap(GAP).expect("the gap is positive");
        match model.solve() {
            Ok(solution) => {
                let values = ids.into_iter().map(|id| (id, solution.value(id))).collect();
                if matches!(solution.status(), SolutionStatus::TimeLimit) {
                    Outcome::Feasible(values)
                } else {
                    Outcome::Optimal(values)
                }
            }
            Err(ResolutionError::Infeasible) => Outcome::Infeasible,
            Err(_) => Outcome::NotFound,
        }
    }
}
