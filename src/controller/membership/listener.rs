//! What one port wants of one group: the router's state machine of RFC 3376, sections 6.4 and 7.3.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::network::Nanos;
use crate::wire::membership::{Filter, Generation, Record};

#[derive(Clone, Copy)]
pub struct Deadlines {
    /// For what a report has just asked for.
    pub lasting: Nanos,
    /// For what is in doubt, unless someone answers the query.
    pub doubted: Nanos,
}

#[derive(Clone, Debug, Default)]
pub struct Listener {
    /// The group timer. While it runs, every source is wanted that is not excluded.
    pub all_until: Option<Nanos>,
    /// The source timers. `None` is an excluded source.
    pub sources: BTreeMap<IpAddr, Option<Nanos>>,
    /// The oldest protocol that has been heard, and until when that counts.
    oldest: Option<(Generation, Nanos)>,
    /// When to repeat a query.
    pub ask_again: Option<Nanos>,
}

impl Listener {
    pub fn wants(&self, source: IpAddr) -> bool {
        self.sources.get(&source).map_or(self.all_until.is_some(), Option::is_some)
    }

    pub fn is_empty(&self) -> bool {
        self.all_until.is_none() && self.sources.is_empty()
    }

    /// Equal for two listeners that want the same.
    pub fn filter(&self) -> (bool, Vec<IpAddr>) {
        let wants_all = self.all_until.is_some();
        let exceptions = self.sources.iter().filter(|(_, timer)| timer.is_some() != wants_all);
        (wants_all, exceptions.map(|(&source, _)| source).collect())
    }

    /// Returns whether that has put something in doubt.
    pub fn apply(&mut self, record: &Record, now: Nanos, deadlines: Deadlines) -> bool {
        let Some((filter, named)) = self.as_understood(record, now, deadlines.lasting) else { return false };
        let (lasting, group_timer) = (Some(deadlines.lasting), self.all_until);
        let mut is_in_doubt = false;
        let mut doubt = |timer: &mut Option<Nanos>| {
            if timer.is_some_and(|until| until > deadlines.doubted) {
                (*timer, is_in_doubt) = (Some(deadlines.doubted), true);
            }
        };
        match filter {
            Filter::IsInclude | Filter::Allow => self.sources.extend(named.iter().map(|&s| (s, lasting))),
            Filter::ToInclude => {
                let others = self.sources.iter_mut().filter(|(source, _)| !named.contains(source));
                others.map(|(_, timer)| timer).chain([&mut self.all_until]).for_each(doubt);
                self.sources.extend(named.iter().map(|&source| (source, lasting)));
            }
            Filter::Block if group_timer.is_none() => {
                named.iter().for_each(|source| self.sources.get_mut(source).into_iter().for_each(&mut doubt))
            }
            Filter::Block => named.iter().for_each(|&s| doubt(self.sources.entry(s).or_insert(group_timer))),
            Filter::IsExclude | Filter::ToExclude => {
                self.sources.retain(|source, _| named.contains(source));
                for &source in named {
                    match filter {
                        Filter::IsExclude => {
                            _ = self.sources.entry(source).or_insert(group_timer.and(lasting))
                        }
                        _ => doubt(self.sources.entry(source).or_insert(group_timer)),
                    }
                }
                self.all_until = lasting;
            }
        }
        is_in_doubt
    }

    /// While an older host is present, what it could not object to is ignored.
    fn as_understood<'a>(
        &mut self,
        record: &'a Record,
        now: Nanos,
        until: Nanos,
    ) -> Option<(Filter, &'a [IpAddr])> {
        self.oldest.take_if(|&mut (_, until)| until <= now);
        let oldest = self.oldest.map_or(Generation::Current, |(generation, _)| generation);
        if record.generation <= oldest && record.filter == Filter::IsExclude {
            self.oldest = Some((record.generation, until));
        }
        match (oldest, record.filter) {
            (Generation::Current, filter) => Some((filter, &record.sources)),
            (_, Filter::Block) | (Generation::WithoutLeaves, Filter::ToInclude) => None,
            (_, Filter::ToExclude) => Some((Filter::ToExclude, &[])),
            (_, filter) => Some((filter, &record.sources)),
        }
    }

    pub fn expire(&mut self, now: Nanos) {
        self.sources
            .values_mut()
            .chain([&mut self.all_until])
            .for_each(|timer| _ = timer.take_if(|t| *t <= now));
        if self.all_until.is_none() {
            self.sources.retain(|_, timer| timer.is_some());
        }
    }

    /// Whether the whole group ends by `deadline`, and which sources do.
    pub fn in_doubt(&self, deadline: Nanos) -> (bool, Vec<IpAddr>) {
        let ends = |timer: &Option<Nanos>| timer.is_some_and(|until| until <= deadline);
        (
            ends(&self.all_until),
            self.sources.iter().filter(|(_, timer)| ends(timer)).map(|(&s, _)| s).collect(),
        )
    }

    pub fn next_timer(&self) -> Option<Nanos> {
        self.sources.values().chain([&self.all_until, &self.ask_again]).flatten().copied().min()
    }
}

#[cfg(test)]
mod tests {
    use Filter::*;

    use super::*;

    type Reports<'a> = &'a [(Filter, &'a [u8])];

    /// Applies reports a second apart. Returns which of the sources 1 to 3 are wanted at once, and
    /// which when no query has been answered.
    fn wanted(generations: &[Generation], reports: Reports) -> [String; 2] {
        let (mut listener, source) = (Listener::default(), |n: u8| IpAddr::from([10, 0, 0, n]));
        for (second, &(filter, sources)) in reports.iter().enumerate() {
            let generation = generations.get(second).copied().unwrap_or(Generation::Current);
            let (now, sources) =
                (Nanos::seconds(second as i64), sources.iter().copied().map(source).collect());
            let deadlines =
                Deadlines { lasting: now + Nanos::seconds(260), doubted: now + Nanos::seconds(2) };
            listener.apply(&Record { generation, filter, group: source(0), sources }, now, deadlines);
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
        let (v1, v2) = (Generation::WithoutLeaves, Generation::WithoutSources);
        assert_eq!(wanted(&[v2], &[(IsExclude, &[]), (Block, &[1]), (ToExclude, &[2])])[1], "123");
        assert_eq!(wanted(&[v2, v2], &[(IsExclude, &[]), (ToInclude, &[])])[1], "");
        assert_eq!(wanted(&[v1, v2, v2], &[(IsExclude, &[]), (IsExclude, &[]), (ToInclude, &[])])[1], "123");
    }
}
