//! What one port wants of one group: the router's state machine of RFC 3376, sections 6.4 and 7.3.

use std::collections::BTreeMap;
use std::net::IpAddr;

use treegate_model::network::Nanos;
use treegate_wire::membership::{CompatibilityMode, Record, RecordType};

/// When a timer that is set now runs out.
#[derive(Clone, Copy)]
pub struct Deadlines {
    /// After the Group Membership Interval: for what a report has just asked for.
    pub membership: Nanos,
    /// After the Last Member Query Time: for what is queried, unless someone answers.
    pub last_member: Nanos,
}

/// The queries that a report calls for: Q(G) and Q(G,S) of RFC 3376, section 6.4.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpecificQueries {
    pub group: bool,
    pub sources: Vec<IpAddr>,
}

impl SpecificQueries {
    pub fn is_empty(&self) -> bool {
        !self.group && self.sources.is_empty()
    }
}

/// The RFC's group record of one port: a group timer, and a timer for each source.
#[derive(Clone, Debug, Default)]
pub struct Listener {
    /// While it runs, every source is wanted that is not excluded.
    pub group_timer: Option<Nanos>,
    /// The source timers. `None` is an excluded source.
    pub sources: BTreeMap<IpAddr, Option<Nanos>>,
    /// The oldest protocol that has been heard, and until when that counts.
    older_host: Option<(CompatibilityMode, Nanos)>,
    /// When to repeat a query, and about what.
    pub retransmission: Option<(Nanos, SpecificQueries)>,
}

impl Listener {
    pub fn wants(&self, source: IpAddr) -> bool {
        self.sources.get(&source).map_or(self.group_timer.is_some(), Option::is_some)
    }

    pub fn is_empty(&self) -> bool {
        self.group_timer.is_none() && self.sources.is_empty()
    }

    /// Whether its filter mode is EXCLUDE, and its source list. Equal for two listeners that want the same.
    pub fn filter(&self) -> (bool, Vec<IpAddr>) {
        let wants_all = self.group_timer.is_some();
        let exceptions = self.sources.iter().filter(|(_, timer)| timer.is_some() != wants_all);
        (wants_all, exceptions.map(|(&source, _)| source).collect())
    }

    /// Returns what has to be queried.
    pub fn apply(&mut self, record: &Record, now: Nanos, deadlines: Deadlines) -> SpecificQueries {
        let mut queries = SpecificQueries::default();
        let Some((record_type, named)) = self.as_understood(record, now, deadlines.membership) else {
            return queries;
        };
        let renewed = Some(deadlines.membership);
        let group_timer = self.group_timer;
        let lower = |timer: &mut Option<Nanos>| {
            let is_later = timer.is_some_and(|until| until > deadlines.last_member);
            if is_later {
                *timer = Some(deadlines.last_member);
            }
            is_later
        };
        match record_type {
            RecordType::IsInclude | RecordType::Allow => {
                self.sources.extend(named.iter().map(|&source| (source, renewed)));
            }
            RecordType::ToInclude => {
                for (source, timer) in &mut self.sources {
                    if !named.contains(source) && lower(timer) {
                        queries.sources.push(*source);
                    }
                }
                queries.group = lower(&mut self.group_timer);
                self.sources.extend(named.iter().map(|&source| (source, renewed)));
            }
            RecordType::Block => {
                for &source in named {
                    let is_known = group_timer.is_some() || self.sources.contains_key(&source);
                    if is_known && lower(self.sources.entry(source).or_insert(group_timer)) {
                        queries.sources.push(source);
                    }
                }
            }
            RecordType::IsExclude | RecordType::ToExclude => {
                self.sources.retain(|source, _| named.contains(source));
                for &source in named {
                    if record_type == RecordType::IsExclude {
                        self.sources.entry(source).or_insert(group_timer.and(renewed));
                    } else if lower(self.sources.entry(source).or_insert(group_timer)) {
                        queries.sources.push(source);
                    }
                }
                self.group_timer = renewed;
            }
        }
        queries
    }

    /// While an older host is present, what it could not object to is ignored.
    fn as_understood<'a>(
        &mut self,
        record: &'a Record,
        now: Nanos,
        until: Nanos,
    ) -> Option<(RecordType, &'a [IpAddr])> {
        self.older_host.take_if(|&mut (_, until)| until <= now);
        let mode = self.older_host.map_or(CompatibilityMode::IgmpV3, |(mode, _)| mode);
        if record.mode <= mode && record.record_type == RecordType::IsExclude {
            self.older_host = Some((record.mode, until));
        }
        match (mode, record.record_type) {
            (CompatibilityMode::IgmpV3, record_type) => Some((record_type, &record.sources)),
            (_, RecordType::Block) | (CompatibilityMode::IgmpV1, RecordType::ToInclude) => None,
            (_, RecordType::ToExclude) => Some((RecordType::ToExclude, &[])),
            (_, record_type) => Some((record_type, &record.sources)),
        }
    }

    pub fn expire(&mut self, now: Nanos) {
        for timer in self.sources.values_mut().chain([&mut self.group_timer]) {
            timer.take_if(|until| *until <= now);
        }
        if self.group_timer.is_none() {
            self.sources.retain(|_, timer| timer.is_some());
        }
    }

    /// Splits what was queried into what still ends by `deadline`, and what has been asked for again.
    pub fn split(&self, queried: &SpecificQueries, deadline: Nanos) -> [SpecificQueries; 2] {
        [false, true].map(|is_renewed| {
            let belongs = |timer: Option<Nanos>| timer.is_some_and(|until| (until > deadline) == is_renewed);
            let sources =
                queried.sources.iter().filter(|source| belongs(self.sources.get(source).copied().flatten()));
            SpecificQueries {
                group: queried.group && belongs(self.group_timer),
                sources: sources.copied().collect(),
            }
        })
    }

    pub fn next_timer(&self) -> Option<Nanos> {
        let retransmission = self.retransmission.as_ref().map(|&(time, _)| time);
        self.sources.values().copied().chain([self.group_timer, retransmission]).flatten().min()
    }
}

#[cfg(test)]
mod tests {
    use RecordType::*;

    use super::*;

    type Reports<'a> = &'a [(RecordType, &'a [u8])];

    /// Applies reports a second apart. Returns which of the sources 1 to 3 are wanted at once, and
    /// which when no query has been answered.
    fn wanted(modes: &[CompatibilityMode], reports: Reports) -> [String; 2] {
        let mut listener = Listener::default();
        let source = |n: u8| IpAddr::from([10, 0, 0, n]);
        for (second, &(record_type, sources)) in reports.iter().enumerate() {
            let mode = modes.get(second).copied().unwrap_or(CompatibilityMode::IgmpV3);
            let now = Nanos::seconds(second as i64);
            let sources = sources.iter().copied().map(source).collect();
            let deadlines =
                Deadlines { membership: now + Nanos::seconds(260), last_member: now + Nanos::seconds(2) };
            listener.apply(&Record { mode, record_type, group: source(0), sources }, now, deadlines);
        }
        [0, 20].map(|second| {
            listener.expire(Nanos::seconds(second));
            (1..=3).filter(|&n| listener.wants(source(n))).map(|n| n.to_string()).collect()
        })
    }

    #[test]
    fn reports_follow_the_tables_of_the_rfc() {
        let cases: [(Reports, _); 10] = [
            (&[(Allow, &[1]), (IsInclude, &[2])], ["12", "12"]),
            (&[(Allow, &[1, 2]), (Block, &[2, 3])], ["12", "1"]),
            (&[(Allow, &[1, 2]), (ToInclude, &[2, 3])], ["123", "23"]),
            (&[(Allow, &[1]), (IsExclude, &[1, 2])], ["13", "13"]),
            (&[(Allow, &[1]), (ToExclude, &[1, 2])], ["13", "3"]),
            (&[(ToExclude, &[1]), (Allow, &[1])], ["123", "123"]),
            (&[(ToExclude, &[1]), (Block, &[1, 2])], ["23", "3"]),
            (&[(ToExclude, &[1]), (ToExclude, &[2])], ["123", "13"]),
            (&[(ToExclude, &[1]), (ToInclude, &[2])], ["23", "2"]),
            (&[(ToExclude, &[]), (ToInclude, &[]), (IsExclude, &[])], ["123", "123"]),
        ];
        for (reports, expected) in cases {
            assert_eq!(wanted(&[], reports), expected, "{reports:?}");
        }
    }

    #[test]
    fn an_older_host_is_not_cut_off_by_a_newer_one() {
        let v1 = CompatibilityMode::IgmpV1;
        let v2 = CompatibilityMode::IgmpV2;
        assert_eq!(wanted(&[v2], &[(IsExclude, &[]), (Block, &[1]), (ToExclude, &[2])])[1], "123");
        assert_eq!(wanted(&[v2, v2], &[(IsExclude, &[]), (ToInclude, &[])])[1], "");
        assert_eq!(wanted(&[v1, v2, v2], &[(IsExclude, &[]), (IsExclude, &[]), (ToInclude, &[])])[1], "123");
    }
}
