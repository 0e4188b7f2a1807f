//! The way of one frame: each hop's times, and the cause of each wait or drop.

use std::fmt;

use serde_json::{Value, json};
use treegate_device::drops::DropReason;
use treegate_model::network::Nanos;

/// One traced frame, with all its copies. It prints as a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Journey {
    /// As in `frame 12 of camera.pcap`. Frames count from 1.
    pub frame: String,
    /// The name of its [`Flow`](crate::Flow).
    pub flow: String,
    /// When it was handed to its sender's port.
    pub sent: Nanos,
    /// In the order of their arrival.
    pub hops: Vec<Hop>,
}

/// A frame at one node. A switch that makes several copies has a hop for each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The node's name.
    pub at: String,
    /// Where the frame was to go from there: a node, or `the controller`.
    pub to: Option<String>,
    /// When its first bit came.
    pub arrived: Nanos,
    /// When it was queued. At a receiving host, when its last bit came.
    pub received: Nanos,
    /// The queue that it was in.
    pub queue: Option<u8>,
    /// They fill the time from `received` to `departed`.
    pub waits: Vec<Wait>,
    /// When its first bit and its last bit left. For a preempted frame, these are its last fragment's.
    pub departed: Option<(Nanos, Nanos)>,
    /// Why it went no further.
    pub dropped: Option<DropReason>,
}

/// A time in which a frame could not leave.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wait {
    /// When it began.
    pub start: Nanos,
    /// When it ended.
    pub end: Nanos,
    /// Of several causes, the one that would have held the frame on an idle link.
    pub cause: Cause,
}

/// Why a frame has waited.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cause {
    /// Its talker has no synchronized clock, so its first switch held it for the stream's next free window.
    Window,
    /// Its queue's gate was closed.
    ClosedGate,
    /// The gate was open, but too briefly for the queue's first frame.
    GuardBand,
    /// Its queue's credit was negative.
    Credit,
    /// The link was sending other frames.
    Frames {
        /// Names the first of them, as [`Journey::frame`] does.
        first: String,
        /// How many there were.
        count: u32,
    },
    /// The link was sending a fragment of this frame, which was then preempted.
    Preemption,
}

impl Cause {
    /// A short name for programs, such as `closed_gate`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Window => "window",
            Self::ClosedGate => "closed_gate",
            Self::GuardBand => "guard_band",
            Self::Credit => "credit",
            Self::Frames { .. } => "frames",
            Self::Preemption => "preemption",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Window => f.write_str("for its window"),
            Self::ClosedGate => f.write_str("at a closed gate"),
            Self::GuardBand => f.write_str("at a gate that closes too soon"),
            Self::Credit => f.write_str("for credit"),
            Self::Frames { first, count: 1 } => write!(f, "behind {first}"),
            Self::Frames { first, count } => write!(f, "behind {first} and {} more", count - 1),
            Self::Preemption => f.write_str("sending a part, before it is preempted"),
        }
    }
}

impl Hop {
    pub(crate) fn new(at: &str, arrived: Nanos) -> Self {
        Self {
            at: at.to_owned(),
            to: None,
            arrived,
            received: arrived,
            queue: None,
            waits: Vec::new(),
            departed: None,
            dropped: None,
        }
    }

    /// Whether a host has received the frame here.
    pub fn is_delivery(&self) -> bool {
        self.to.is_none() && self.dropped.is_none()
    }
}

impl Journey {
    #[doc(hidden)]
    pub fn frame_name(source: &str, number: u64) -> String {
        format!("frame {number} of {source}")
    }

    /// Until its last bit at the slowest host. `None` if it has reached none.
    pub fn latency(&self) -> Option<Nanos> {
        self.hops.iter().filter(|hop| hop.is_delivery()).map(|hop| hop.received - self.sent).max()
    }

    /// Whether any copy was dropped.
    pub fn has_drop(&self) -> bool {
        self.hops.iter().any(|hop| hop.dropped.is_some())
    }

    /// Times in hops count from when the frame was sent, and that counts from `start`.
    #[doc(hidden)]
    pub fn to_json(&self, start: Nanos) -> Value {
        let since = |time: Nanos| (time - self.sent).0;
        let hops = self.hops.iter().map(|hop| {
            let waits = hop.waits.iter().map(|wait| {
                json!({
                    "start_ns": since(wait.start),
                    "end_ns": since(wait.end),
                    "cause": wait.cause.name(),
                    "detail": wait.cause.to_string(),
                })
            });
            json!({
                "at": hop.at,
                "to": hop.to,
                "queue": hop.queue,
                "arrived_ns": since(hop.arrived),
                "received_ns": since(hop.received),
                "departed_ns": hop.departed.map(|(first_bit, _)| since(first_bit)),
                "finished_ns": hop.departed.map(|(_, last_bit)| since(last_bit)),
                "waits": waits.collect::<Value>(),
                "dropped": hop.dropped.map(DropReason::name),
            })
        });
        json!({
            "frame": self.frame,
            "flow": self.flow,
            "sent_ns": (self.sent - start).0,
            "latency_ns": self.latency().map(|latency| latency.0),
            "hops": hops.collect::<Value>(),
        })
    }

    fn remarks(&self, hop: &Hop) -> Vec<String> {
        let mut remarks: Vec<String> =
            hop.waits.iter().map(|wait| format!("{} {}", wait.end - wait.start, wait.cause)).collect();
        if let Some(reason) = hop.dropped {
            remarks.push(format!("dropped: {reason} ({})", reason.name()));
        } else if hop.is_delivery() {
            remarks.push(format!("received after {}", hop.received - self.sent));
        }
        remarks
    }
}

/// A row for each hop and for each further wait. Times count from when the frame was sent.
impl fmt::Display for Journey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut rows = vec![["at", "to", "queue", "arrives", "departs", ""].map(str::to_owned)];
        for hop in &self.hops {
            let mut remarks = self.remarks(hop).into_iter();
            rows.push([
                hop.at.clone(),
                hop.to.clone().unwrap_or_default(),
                hop.queue.map(|queue| queue.to_string()).unwrap_or_default(),
                (hop.arrived - self.sent).to_string(),
                hop.departed.map(|(first_bit, _)| (first_bit - self.sent).to_string()).unwrap_or_default(),
                remarks.next().unwrap_or_default(),
            ]);
            for remark in remarks {
                let mut row: [String; 6] = Default::default();
                row[5] = remark;
                rows.push(row);
            }
        }
        let widths: [usize; 6] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        f.write_str(&self.frame)?;
        for row in &rows {
            let line: String =
                row.iter().zip(widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
            write!(f, "\n{}", line.trim_end())?;
        }
        Ok(())
    }
}
