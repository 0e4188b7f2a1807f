//! The BIER paper's integer program (Equations 2 to 6), started from the search's result.
//!
//! The paper has a variable y for each source, link and subdomain. Links with the same switches
//! below them share theirs here, and y is bounded by the y below it instead of by every x.

use good_lp::{Expression, Variable, constraint};
use rustc_hash::FxHashMap;
use treegate_model::bier::MOST_MILP_SWITCHES;

use super::task::{Assignment, Task};
use crate::effort::Effort;
use crate::solver;
use crate::solver::{Outcome, Program, Values, Verdict};

pub fn improve(task: &Task, start: Assignment, effort: Effort) -> (Assignment, Verdict) {
    let unproven = Verdict::Feasible { gap: None };
    if task.switches() > MOST_MILP_SWITCHES {
        return (start, unproven);
    }
    let mut program = Program::default();
    let x = memberships(task, &mut program);
    add_links(task, &x, &mut program);
    let mut order: Vec<u8> = Vec::new();
    let mut integers = Values::new();
    for (member, row) in task.members.iter().map(|member| (member, &x[member.index()])) {
        // Subdomains are numbered by their first members, as `memberships` demands.
        order.extend(start[member.index()].filter(|subdomain| !order.contains(subdomain)));
        let own = order.iter().position(|&subdomain| Some(subdomain) == start[member.index()]);
        integers.extend(row.iter().enumerate().map(|(k, &variable)| (variable, (Some(k) == own).into())));
    }
    let (values, verdict) = match solver::watch(program, Some(integers), effort) {
        Outcome::Optimal(values) => (values, Verdict::Optimal),
        Outcome::Feasible(values, gap) => (values, Verdict::Feasible { gap }),
        Outcome::Infeasible | Outcome::NotFound => return (start, unproven),
    };
    let solved = x.iter().map(|row| row.iter().position(|variable| values[variable] > 0.5).map(|k| k as u8));
    (task.best(&task.trees, vec![start, solved.collect()]), verdict)
}

/// x, by switch and subdomain. Member `n` keeps to the first `n` subdomains, which only fixes their order.
fn memberships(task: &Task, program: &mut Program) -> Vec<Vec<Variable>> {
    let mut x = vec![Vec::new(); task.switches()];
    for (number, member) in task.members.iter().enumerate() {
        x[member.index()] = (0..task.count).map(|k| program.integer(0, (k <= number).into())).collect();
        program.require(constraint!(x[member.index()].iter().sum::<Expression>() == 1));
    }
    for k in 0..task.count {
        let size: Expression = x.iter().filter_map(|row| row.get(k)).sum();
        program.require(constraint!(size <= task.capacity as f64));
    }
    x
}

fn add_links(task: &Task, x: &[Vec<Variable>], program: &mut Program) {
    // Each distinct subtree has its y and its size. It is known by its top and the subtrees below that.
    let mut subtrees: Vec<(Vec<Variable>, usize)> = Vec::new();
    let mut known: FxHashMap<(u32, Vec<usize>), usize> = FxHashMap::default();
    for tree in &task.trees {
        let mut children = vec![Vec::new(); task.switches()];
        for &(switch, parent) in tree.iter().rev() {
            let own = &x[switch as usize];
            let mut below = std::mem::take(&mut children[switch as usize]);
            below.sort_unstable();
            let index = *known.entry((switch, below.clone())).or_insert_with(|| {
                let y: Vec<Variable> = (0..task.count).map(|_| program.real(0.0, 1.0)).collect();
                for lower in below.iter().map(|&child| &subtrees[child].0).chain([own]) {
                    for (&y, &lower) in y.iter().zip(lower) {
                        program.require(constraint!(y >= lower));
                    }
                }
                let size = usize::from(!own.is_empty())
                    + below.iter().map(|&child| subtrees[child].1).sum::<usize>();
                program.require(constraint!(
                    y.iter().sum::<Expression>() >= size.div_ceil(task.capacity) as f64
                ));
                subtrees.push((y, size));
                subtrees.len() - 1
            });
            program.objective -= subtrees[index].0.iter().sum::<Expression>();
            children[parent as usize].push(index);
        }
    }
}
