//! What is still to happen, in the order of its time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_switch::bridge::trace::Tag;

use crate::event::Event;
use crate::live::Control;

/// One thing that happens at one time.
pub enum Step {
    Event(Box<Event>),
    /// The source with this index has a frame.
    Emission(usize),
    Arrival(InFlight),
    Control(Box<Control>),
    /// One of the node's ports can start a frame.
    Selection(NodeId),
    /// The controller acts on all that it has heard at this instant.
    Turn,
}

/// A frame on a link.
pub struct InFlight {
    pub link: LinkId,
    /// From its first bit to its last.
    pub duration: Nanos,
    pub bytes: Vec<u8>,
    pub tag: Tag,
}

impl Step {
    /// At one instant, faults come first, and frames arrive before any port chooses among them.
    fn rank(&self) -> u64 {
        match self {
            Self::Event(_) => 0,
            Self::Emission(_) | Self::Arrival(_) | Self::Control(_) => 1,
            Self::Selection(_) => 2,
            Self::Turn => 3,
        }
    }
}

/// The heap holds only keys, so that it moves few bytes.
#[derive(Default)]
pub struct Agenda {
    /// A step's time, its rank and number, and its place in `steps`.
    heap: BinaryHeap<Reverse<(Nanos, u64, usize)>>,
    steps: Vec<Option<Step>>,
    vacant: Vec<usize>,
    added: u64,
}

impl Agenda {
    /// Steps of one time and rank keep the order in which they are added.
    #[inline]
    pub fn add(&mut self, time: Nanos, step: Step) {
        self.added += 1;
        let order = step.rank() << 62 | self.added;
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.steps.push(None);
            self.steps.len() - 1
        });
        self.steps[place] = Some(step);
        self.heap.push(Reverse((time, order, place)));
    }

    /// The next step, unless it comes after `until`.
    #[inline]
    pub fn take(&mut self, until: Nanos) -> Option<(Nanos, Step)> {
        self.heap.peek().filter(|Reverse((time, ..))| *time <= until)?;
        let Reverse((time, _, place)) = self.heap.pop()?;
        self.vacant.push(place);
        Some((time, self.steps[place].take()?))
    }
}
