//! An interface's `taprio` and its `cbs` children (`linux/pkt_sched.h`).
//!
//! Whatever resets an interface's queues cancels taprio's timer: a new child, a new `clsact`, or a lost carrier. Nothing
//! in a dump shows that. So the list is always written last, and the qdisc's handle records the interface's count of
//! carrier changes.

use nix::libc;
use treegate_device::dot1q::Bridge;
use treegate_model::network::{MOST_TAPRIO_ENTRIES, Nanos, Port};

use super::Run;
use super::links::Link;
use super::netlink::{Attributes, CREATE, EXCLUSIVE, Error, REPLACE, Socket, Writer, field, word, words};
use crate::scheduler::{Cbs, Entry, Mode, Scheduler};
use crate::script::HANDLE;

pub const HEADER_BYTES: usize = 20;
const ROOT: u32 = u32::MAX;

const TCA_STAB_BASE: u16 = 1;
const TCA_CBS_PARMS: u16 = 1;
/// `TCA_TAPRIO_ATTR_*`
mod attribute {
    pub const PRIOMAP: u16 = 1;
    pub const ENTRY_LIST: u16 = 2;
    pub const BASE_TIME: u16 = 3;
    pub const CLOCKID: u16 = 5;
    pub const ADMIN_SCHED: u16 = 7;
    pub const FLAGS: u16 = 10;
    pub const TC_ENTRY: u16 = 12;
}
const SCHED_ENTRY: u16 = 1;
const SCHED_ENTRY_CMD: u16 = 2;
const SCHED_ENTRY_GATE_MASK: u16 = 3;
const SCHED_ENTRY_INTERVAL: u16 = 4;
const TC_ENTRY_INDEX: u16 = 1;
const TC_ENTRY_FP: u16 = 3;
const FULL_OFFLOAD: u32 = 2;
const EXPRESS: u32 = 1;
const PREEMPTIBLE: u32 = 2;

/// One that the kernel has.
pub struct Qdisc {
    pub index: u32,
    handle: u32,
    parent: u32,
    pub kind: String,
    attributes: Vec<u8>,
}

/// A `struct tcmsg`.
pub fn header(link: &Link, handle: u32, parent: u32, info: u32) -> Writer {
    Writer::after(&words([0, link.index, handle, parent, info]))
}

pub fn read(socket: &Socket) -> Result<Vec<Qdisc>, Error> {
    let parse = |message: &Vec<u8>| {
        let attributes = message.get(HEADER_BYTES..).unwrap_or_default().to_vec();
        let kind = Attributes(&attributes).text(libc::TCA_KIND);
        Qdisc {
            index: word(message, 4),
            handle: word(message, 8),
            parent: word(message, 12),
            kind,
            attributes,
        }
    };
    Ok(socket.dump(libc::RTM_GETQDISC, &Writer::after(&[0; HEADER_BYTES]))?.iter().map(parse).collect())
}

fn handle_for(link: &Link) -> u32 {
    (u32::from(HANDLE) | link.carrier_changes & 0xff) << 16
}

impl Qdisc {
    fn is_ours(&self) -> bool {
        self.kind == "taprio" && self.handle >> 24 == u32::from(HANDLE >> 8)
    }

    fn options(&self) -> Attributes<'_> {
        Attributes(&self.attributes).nested(libc::TCA_OPTIONS)
    }

    fn mode(&self) -> Mode {
        if self.options().number(attribute::FLAGS) & FULL_OFFLOAD == 0 {
            Mode::Software
        } else {
            Mode::Offloaded
        }
    }

    /// Whether it has the classes of `wanted`, which cannot change while it runs.
    fn has_classes_of(&self, wanted: &Scheduler) -> bool {
        let is_on_our_clock = self.options().number(attribute::CLOCKID) == libc::CLOCK_REALTIME as u32;
        self.options().bytes(attribute::PRIOMAP) == priority_map(wanted) && is_on_our_clock
    }

    /// A list that waits for its base time counts as the one that it has.
    fn has_list_of(&self, wanted: &Scheduler) -> bool {
        let options = self.options();
        let schedule = options.get(attribute::ADMIN_SCHED).map_or(options, Attributes);
        let entries = schedule.nested(attribute::ENTRY_LIST).iter().map(|(_, entry)| Entry {
            gates: Attributes(entry).number(SCHED_ENTRY_GATE_MASK),
            nanoseconds: Attributes(entry).number(SCHED_ENTRY_INTERVAL),
        });
        let base_time = Nanos(i64::from_ne_bytes(field(schedule.bytes(attribute::BASE_TIME), 0)));
        let classes = options
            .iter()
            .filter(|&(kind, _)| kind == attribute::TC_ENTRY)
            .map(|(_, class)| Attributes(class));
        let preemptible = classes.filter(|class| class.number(TC_ENTRY_FP) == PREEMPTIBLE);
        let size_table = Attributes(&self.attributes).nested(libc::TCA_STAB);
        entries.eq(wanted.entries.iter().copied())
            && (base_time - wanted.base_time).0 % wanted.cycle().0 == 0
            && preemptible.map(|class| class.number(TC_ENTRY_INDEX) as u8).eq(wanted.preemptible_class)
            && word(size_table.bytes(TCA_STAB_BASE), 4) == wanted.overhead
    }
}

impl Run<'_> {
    /// Returns what the interface then has. `own` are its qdiscs, as they were before `has_stopped_gates`.
    pub(super) fn schedule(
        &mut self,
        link: &Link,
        own: &[&Qdisc],
        bridge: &Bridge,
        port: Port,
        has_stopped_gates: bool,
    ) -> Result<Option<Scheduler>, String> {
        let name = &link.name;
        // The kernel's own default has no handle.
        let root = own.iter().find(|qdisc| qdisc.parent == ROOT && qdisc.handle != 0);
        let ours = root.filter(|root| root.is_ours());
        let card = link.card(self.kernel);
        let keys = self.keys;
        let in_mode =
            |mode| Scheduler::new(keys, bridge, port, &card, mode).map_err(|cause| format!("{name} {cause}"));
        let demanded = keys.offload.map(|offload| if offload { Mode::Offloaded } else { Mode::Software });
        let mode = demanded.or(ours.map(|root| root.mode())).unwrap_or(Mode::Software);
        let delete = header(link, 0, ROOT, 0);
        let Some(wanted) = in_mode(mode)? else {
            if ours.is_some() {
                self.change(format!("{name}: no taprio"), libc::RTM_DELQDISC, 0, &delete)?;
            }
            return Ok(None);
        };
        if wanted.entries.len() > MOST_TAPRIO_ENTRIES {
            return Err(format!(
                "{name} has {} entries, and netlink carries {MOST_TAPRIO_ENTRIES}; lower `gcl_entries`",
                wanted.entries.len()
            ));
        }
        if let Some(foreign) = root.filter(|root| !root.is_ours() && !self.permission.takes_over) {
            return Err(format!(
                "treegate has not made the {} on {name}; delete it, or pass --take-over",
                foreign.kind
            ));
        }
        let has_flapped = |root: &Qdisc| mode == Mode::Software && root.handle != handle_for(link);
        if let Some(root) =
            ours.filter(|root| root.mode() == mode && root.has_classes_of(&wanted) && !has_flapped(root))
        {
            let has_new_child = self.shape(link, root.handle, own, &wanted)?;
            let has_stopped = mode == Mode::Software && (has_stopped_gates || has_new_child);
            if has_stopped || !root.has_list_of(&wanted) {
                self.change(
                    describe(name, &wanted),
                    libc::RTM_NEWQDISC,
                    0,
                    &taprio(link, root.handle, &wanted),
                )?;
            }
            return Ok(Some(wanted));
        }

        // A stopped timer would catch up on every entry since it stopped, so the qdisc is made anew.
        if root.is_some() {
            self.change(format!("{name}: its root qdisc goes"), libc::RTM_DELQDISC, 0, &delete)?;
        }
        // Only trying tells whether a card has gates.
        if demanded.is_none()
            && self.permission.may_write
            && let Ok(Some(offloaded)) = in_mode(Mode::Offloaded)
            && self.create(link, &offloaded).is_ok()
        {
            return self.start(link, &offloaded).map(|()| Some(offloaded));
        }
        let wanted = in_mode(demanded.unwrap_or(Mode::Software))?.unwrap_or(wanted);
        self.create(link, &wanted)?;
        self.start(link, &wanted).map(|()| Some(wanted))
    }

    fn create(&mut self, link: &Link, wanted: &Scheduler) -> Result<(), String> {
        let message = taprio(link, handle_for(link), wanted);
        self.change(describe(&link.name, wanted), libc::RTM_NEWQDISC, CREATE | EXCLUSIVE, &message)
    }

    /// Gives a new qdisc its children.
    fn start(&mut self, link: &Link, wanted: &Scheduler) -> Result<(), String> {
        let handle = handle_for(link);
        if self.shape(link, handle, &[], wanted)? && wanted.mode == Mode::Software {
            self.change(
                format!("{}: its gates start", link.name),
                libc::RTM_NEWQDISC,
                0,
                &taprio(link, handle, wanted),
            )?;
        }
        Ok(())
    }

    /// Returns whether a child has been replaced.
    fn shape(&mut self, link: &Link, root: u32, own: &[&Qdisc], wanted: &Scheduler) -> Result<bool, String> {
        let mut has_new_child = false;
        for class in 0..wanted.classes {
            let parent = root | u32::from(class + 1);
            let installed = own.iter().find(|qdisc| qdisc.parent == parent);
            let shaper = wanted.shapers.iter().find(|shaper| shaper.class == class);
            let kind = if shaper.is_some() { "cbs" } else { "pfifo" };
            let is_of_its_kind = installed.map_or("pfifo", |qdisc| &qdisc.kind) == kind;
            // Without a handle, `REPLACE` changes a child of the same kind, and `EXCLUSIVE` asks for a new one.
            let flags = if is_of_its_kind { REPLACE } else { CREATE | REPLACE | EXCLUSIVE };
            let message = header(link, 0, parent, 0).text(libc::TCA_KIND, kind);
            match shaper {
                Some(shaper) => {
                    self.cbs(link, shaper, installed.filter(|_| is_of_its_kind), (message, flags))?
                }
                None if is_of_its_kind => {}
                None => self.change(
                    format!("{}: no shaper on class {class}", link.name),
                    libc::RTM_NEWQDISC,
                    flags,
                    &message,
                )?,
            }
            has_new_child |= !is_of_its_kind;
        }
        Ok(has_new_child)
    }

    /// A card may have a shaper, and no gates.
    fn cbs(
        &mut self,
        link: &Link,
        shaper: &Cbs,
        installed: Option<&&Qdisc>,
        request: (Writer, u16),
    ) -> Result<(), String> {
        let choices: &[bool] = match self.keys.offload {
            Some(offload) => &[offload],
            None if self.permission.may_write => &[true, false],
            None => &[false, true],
        };
        let parameters = |is_offloaded: bool| {
            let values = [shaper.hi_credit, shaper.lo_credit, shaper.idle_slope, shaper.send_slope];
            [&[u8::from(is_offloaded), 0, 0, 0][..], &words(values.map(i32::cast_unsigned))].concat()
        };
        if installed.is_some_and(|qdisc| {
            choices.iter().any(|&choice| qdisc.options().bytes(TCA_CBS_PARMS) == parameters(choice))
        }) {
            return Ok(());
        }
        let (message, flags) = request;
        let mut result = Ok(());
        for &is_offloaded in choices {
            let place = if is_offloaded { ", offloaded" } else { "" };
            let what =
                format!("{}: cbs of {}kbps on class {}{place}", link.name, shaper.idle_slope, shaper.class);
            let options = Writer::default().put(TCA_CBS_PARMS, parameters(is_offloaded));
            result = self.change(
                what,
                libc::RTM_NEWQDISC,
                flags,
                &message.clone().nest(libc::TCA_OPTIONS, options),
            );
            if result.is_ok() {
                break;
            }
        }
        result
    }
}

fn describe(name: &str, wanted: &Scheduler) -> String {
    let place = if wanted.mode == Mode::Offloaded { ", offloaded" } else { "" };
    match wanted.entries.len() {
        1 => format!("{name}: taprio for priorities alone{place}"),
        count => format!("{name}: taprio with {count} entries in {}{place}", wanted.cycle()),
    }
}

/// A `struct tc_mqprio_qopt`. Priorities above 7 are other traffic's.
fn priority_map(wanted: &Scheduler) -> Vec<u8> {
    let for_each_class = |value: fn(u16) -> u16| {
        (0..16)
            .flat_map(move |class| if class < wanted.classes.into() { value(class) } else { 0 }.to_ne_bytes())
    };
    let mut map = vec![wanted.classes];
    map.extend(wanted.class_of);
    map.extend([wanted.class_of[0]; 8]);
    map.push(0);
    map.extend(for_each_class(|_| 1));
    map.extend(for_each_class(|class| class));
    map
}

fn taprio(link: &Link, handle: u32, wanted: &Scheduler) -> Writer {
    let mut list = Writer::default();
    for entry in &wanted.entries {
        let set_gates = Writer::default().put(SCHED_ENTRY_CMD, [0]);
        let entry = set_gates
            .number(SCHED_ENTRY_GATE_MASK, entry.gates)
            .number(SCHED_ENTRY_INTERVAL, entry.nanoseconds);
        list = list.nest(SCHED_ENTRY, entry);
    }
    let mut options = Writer::default()
        .put(attribute::PRIOMAP, priority_map(wanted))
        .put(attribute::BASE_TIME, wanted.base_time.0.to_ne_bytes())
        .nest(attribute::ENTRY_LIST, list);
    if wanted.mode == Mode::Software {
        options = options.number(attribute::CLOCKID, libc::CLOCK_REALTIME as u32);
    } else {
        options = options.number(attribute::FLAGS, FULL_OFFLOAD);
        for class in 0..wanted.classes {
            let status = if Some(class) == wanted.preemptible_class { PREEMPTIBLE } else { EXPRESS };
            let entry = Writer::default().number(TC_ENTRY_INDEX, class.into()).number(TC_ENTRY_FP, status);
            options = options.nest(attribute::TC_ENTRY, entry);
        }
    }
    // A `struct tc_sizespec` with nothing but its overhead.
    let size_table = Writer::default().put(TCA_STAB_BASE, words([0, wanted.overhead, 0, 0, 0, 0]));
    header(link, handle, ROOT, 0)
        .text(libc::TCA_KIND, "taprio")
        .nest(libc::TCA_STAB, size_table)
        .nest(libc::TCA_OPTIONS, options)
}
