//! Typed entries to P4Runtime entities and back, checked against the P4Info in both directions.

use tonic::Status;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Field;
use treegate_device::tables::replication::Replica;
use treegate_model::network::Port;
use treegate_wire::Bits;

use super::proto;
use super::proto::p4info::{ControllerHeader, MatchKind, Table};
use super::proto::{CloneSession, Entity, FieldMatch, MulticastGroup, PacketMetadata, TableEntry, p4info};
use super::schema::{Object, Schema};
use super::ternary;

/// Range and ternary entries need a priority. Ours never overlap, so they share one.
const PRIORITY: i32 = 1;
const RANGE_END_BYTES: usize = size_of::<u64>();

/// Match fields or parameters, by their names in the P4 program.
type Fields<'a> = [(&'a str, &'a dyn Field)];

/// A number in its shortest form (P4Runtime, "Bytestrings"), if it fits `width` bits.
pub(crate) fn canonical(name: &str, bytes: &[u8], width: i32) -> Result<Vec<u8>, Status> {
    let shortest = &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..];
    let bits = shortest.first().map_or(0, |first| 8 * shortest.len() - first.leading_zeros() as usize);
    if bits > width as usize {
        return Err(Status::out_of_range(format!(
            "`{name}` needs {bits} bits, and the pipeline has {width}"
        )));
    }
    Ok(if shortest.is_empty() { vec![0] } else { shortest.to_vec() })
}

/// The same for a number that a peer sent, which must not be empty.
fn received(name: &str, bytes: &[u8], width: i32) -> Result<Vec<u8>, Status> {
    if bytes.is_empty() {
        Err(Status::out_of_range(format!("`{name}` is empty")))
    } else {
        canonical(name, bytes, width)
    }
}

fn missing(name: &str) -> Status {
    Status::invalid_argument(format!("`{name}` is missing, or of the wrong kind"))
}

fn field(fields: &Fields, name: &str) -> Result<Vec<u8>, Status> {
    fields.iter().find(|field| field.0 == name).map(|field| field.1.encode()).ok_or_else(|| missing(name))
}

fn lookup<'a>(values: &'a [(&str, Vec<u8>)]) -> impl Fn(&str) -> Option<&'a [u8]> {
    |name| values.iter().find(|value| value.0 == name).map(|value| &value.1[..])
}

fn priority(table: &Table) -> i32 {
    if table.match_fields.iter().all(|field| field.kind() == MatchKind::Exact) { 0 } else { PRIORITY }
}

fn is_ternary(table: &Table) -> bool {
    table.match_fields.iter().any(|field| field.kind() == MatchKind::Ternary)
}

/// A number with leading zeros, in as many bytes as `width` bits take. It must fit.
pub(crate) fn padded(bytes: &[u8], width: usize) -> Vec<u8> {
    let mut padded = vec![0; width.div_ceil(8).saturating_sub(bytes.len())];
    padded.extend_from_slice(bytes);
    padded
}

impl Schema {
    /// A number as this pipeline's servers take it.
    fn byte_string(&self, name: &str, bytes: &[u8], width: i32) -> Result<Vec<u8>, Status> {
        let shortest = canonical(name, bytes, width)?;
        Ok(if self.is_full_width { padded(&shortest, width as usize) } else { shortest })
    }

    /// The ids and values of an action's parameters, or of a controller header's fields.
    fn encode_params(
        &self,
        params: &[p4info::Param],
        fields: &Fields,
    ) -> Result<Vec<(u32, Vec<u8>)>, Status> {
        let encode = |param: &p4info::Param| {
            Ok((param.id, self.byte_string(&param.name, &field(fields, &param.name)?, param.bitwidth)?))
        };
        params.iter().map(encode).collect()
    }

    fn encode_match(&self, info: &p4info::MatchField, fields: &Fields) -> Result<FieldMatch, Status> {
        let bytes = field(fields, &info.name)?;
        let fit = |bytes| self.byte_string(&info.name, bytes, info.bitwidth);
        let mut encoded = FieldMatch { field_id: info.id, ..FieldMatch::default() };
        match (info.kind(), bytes.split_at_checked(RANGE_END_BYTES)) {
            (MatchKind::Exact, _) => encoded.exact = Some(proto::Exact { value: fit(&bytes)? }),
            (MatchKind::Range, Some((low, high))) => {
                encoded.range = Some(proto::Range { low: fit(low)?, high: fit(high)? })
            }
            _ => return Err(missing(&info.name)),
        }
        Ok(encoded)
    }

    fn encode_matches(&self, table: &Table, fields: &Fields) -> Result<Vec<FieldMatch>, Status> {
        if !is_ternary(table) {
            return table.match_fields.iter().map(|info| self.encode_match(info, fields)).collect();
        }
        let mut matches = Vec::new();
        for (info, part) in ternary::spread(&field(fields, ternary::KEY)?, &table.match_fields) {
            let value = self.byte_string(&info.name, &part.value, info.bitwidth)?;
            let mask = self.byte_string(&info.name, &part.mask, info.bitwidth)?;
            let ternary = Some(proto::Ternary { value, mask });
            matches.push(FieldMatch { field_id: info.id, ternary, ..FieldMatch::default() });
        }
        Ok(matches)
    }

    pub fn encode(&self, key: &Key, action: &Action) -> Result<Entity, Status> {
        if let Action::Replicate { replicas } = action {
            let replica = |r: &Replica| proto::Replica {
                egress_port: Some(r.port.0.into()),
                instance: r.instance.into(),
                port: None,
            };
            let replicas = replicas.as_slice().iter().map(replica).collect();
            match *key {
                Key::Replication { id } => {
                    return Ok(MulticastGroup { id: self.outer_id(id), replicas }.into());
                }
                Key::CloneSession { id } => {
                    return Ok(
                        CloneSession { id: self.outer_id(id), replicas, packet_length_bytes: 0 }.into()
                    );
                }
                _ => {}
            }
        }
        let table: &Table = self.by_name(key.name())?;
        let info = self.action_for(table, action.name())?;
        let fields = key.fields();
        let params = self.encode_params(&info.params, &self.with_outer_ids(action).fields())?.into_iter();
        let action = proto::Action {
            action_id: info.id(),
            params: params.map(|(param_id, value)| proto::Param { param_id, value }).collect(),
        };
        let entry = TableEntry {
            table_id: table.id(),
            matches: self.encode_matches(table, &fields)?,
            action: Some(proto::TableAction { action: Some(action) }),
            priority: priority(table),
            is_default_action: false,
        };
        Ok(entry.into())
    }

    pub fn decode_key(&self, entity: &Entity) -> Result<Key, Status> {
        if let Some(group) = entity.multicast_group() {
            return Ok(Key::Replication { id: self.inner_id(group.id)? });
        } else if let Some(session) = entity.clone_session() {
            return Ok(Key::CloneSession { id: self.inner_id(session.id)? });
        }
        let entry = (entity.table_entry.as_ref())
            .ok_or_else(|| Status::unimplemented("the pipeline has no such kind of entity"))?;
        let table: &Table = self.by_id(entry.table_id)?;
        if entry.is_default_action {
            return Err(Status::permission_denied("the default action is constant"));
        }
        let has_its_fields = is_ternary(table) || entry.matches.len() == table.match_fields.len();
        if !has_its_fields || entry.priority != priority(table) {
            let name = table.name();
            let count = table.match_fields.len();
            let priority = priority(table);
            return Err(Status::invalid_argument(format!(
                "`{name}` takes {count} match fields and priority {priority}"
            )));
        }
        Key::from_fields(table.name(), lookup(&decode_matches(table, &entry.matches)?))
            .ok_or_else(|| Status::invalid_argument("the match is invalid"))
    }

    pub fn decode_action(&self, entity: &Entity) -> Result<Action, Status> {
        if let Some(replicas) = entity.replicas() {
            let replicas: Option<_> = replicas.iter().map(decode_replica).collect();
            return Ok(Action::Replicate { replicas: replicas.ok_or_else(|| missing("port"))? });
        }
        let entry = entity.table_entry.as_ref().ok_or_else(|| missing("table_entry"))?;
        let action = entry
            .action
            .as_ref()
            .and_then(|action| action.action.as_ref())
            .ok_or_else(|| missing("action"))?;
        let (table, info): (&Table, &p4info::Action) =
            (self.by_id(entry.table_id)?, self.by_id(action.action_id)?);
        let invalid =
            || Status::invalid_argument(format!("`{}` cannot take this `{}`", table.name(), info.name()));
        if table.action_refs.iter().all(|allowed| allowed.id != info.id())
            || action.params.len() != info.params.len()
        {
            return Err(invalid());
        }
        let values = info.params.iter().map(|info| {
            let param = action
                .params
                .iter()
                .find(|param| param.param_id == info.id)
                .ok_or_else(|| missing(&info.name))?;
            Ok((&*info.name, received(&info.name, &param.value, info.bitwidth)?))
        });
        let values: Vec<_> = values.collect::<Result<_, Status>>()?;
        self.with_inner_ids(Action::from_fields(info.name(), lookup(&values)).ok_or_else(invalid)?)
    }

    /// A packet with the controller header `header`.
    pub fn encode_packet(
        &self,
        header: &str,
        fields: &Fields,
        payload: Vec<u8>,
    ) -> Result<proto::Packet, Status> {
        let values = self.encode_params(&self.by_name::<ControllerHeader>(header)?.fields, fields)?;
        Ok(proto::Packet {
            payload,
            metadata: values.into_iter().map(|(id, value)| PacketMetadata { id, value }).collect(),
        })
    }

    /// One field of a packet's controller header.
    pub fn packet_field<T: Field>(&self, header: &str, name: &str, packet: &proto::Packet) -> Option<T> {
        let info =
            self.by_name::<ControllerHeader>(header).ok()?.fields.iter().find(|info| info.name == name)?;
        T::decode(&packet.metadata.iter().find(|field| field.id == info.id)?.value)
    }
}

fn decode_matches<'a>(table: &'a Table, matches: &[FieldMatch]) -> Result<Vec<(&'a str, Vec<u8>)>, Status> {
    if is_ternary(table) {
        let key = ternary::gather(matches, &table.match_fields).ok_or_else(|| missing(ternary::KEY))?;
        return Ok(vec![(ternary::KEY, key)]);
    }
    table.match_fields.iter().map(|info| Ok((&*info.name, decode_match(info, matches)?))).collect()
}

fn decode_match(info: &p4info::MatchField, matches: &[FieldMatch]) -> Result<Vec<u8>, Status> {
    let fit = |bytes| received(&info.name, bytes, info.bitwidth);
    match (info.kind(), matches.iter().find(|given| given.field_id == info.id)) {
        (MatchKind::Exact, Some(FieldMatch { exact: Some(exact), .. })) => fit(&exact.value),
        (MatchKind::Range, Some(FieldMatch { range: Some(range), .. })) => {
            let mut ends = Vec::new();
            for end in [&range.low, &range.high] {
                Bits::from_bytes(&fit(end)?).emit(RANGE_END_BYTES, &mut ends);
            }
            Ok(ends)
        }
        _ => Err(missing(&info.name)),
    }
}

fn decode_replica(replica: &proto::Replica) -> Option<Replica> {
    let port = match &replica.port {
        Some(bytes) => Port::decode(bytes)?,
        None => Port(replica.egress_port?.try_into().ok()?),
    };
    Some(Replica { port, instance: replica.instance.try_into().ok()? })
}
