//! Ports, queues and packet generators. Each is read first, so that a running one is left alone.

use tonic::{Code, Status};
use treegate_model::network::{Chip, Generation, Port};

use super::device::{Device, Source};
use super::proto::UpdateType;
use super::row::{Change, Row, Value};
use crate::architecture::tofino::setup::{Generator, Greeter, Mac, Setup, TICK_BYTES};
use crate::architecture::tofino::{QUEUES, queue_address};
use crate::session::protocol::Hardware;

const PORTS: &str = "$PORT";
const DEVICE_PORT: &str = "$DEV_PORT";
/// The packet generator's applications, as in `headers.p4`.
const TICK_APPLICATION: u8 = 0;
const HELLO_APPLICATION: u8 = 1;
const PORT_DOWN_APPLICATION: u8 = 2;
const PERIODIC: &str = "trigger_timer_periodic";
const PORT_DOWN: &str = "trigger_port_down";

/// Something that is not as the config wants it.
struct Setting {
    description: String,
    changes: Vec<Change>,
}

/// In this order, since the traffic manager knows a port's queues only once the port is there.
#[derive(Clone, Copy)]
enum Step {
    Ports,
    Queues,
    Generators,
    Greeters,
}

/// Whether to list what differs, or also to write it.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Look,
    Change,
}

/// Returns a line for each setting that differs, or differed.
pub async fn reconcile(device: &Device, chip: &Chip, mode: Mode) -> Result<Vec<String>, Status> {
    let setup = Setup::of(chip).map_err(Status::invalid_argument)?;
    // A push undoes all settings, and without our pipeline none can be read.
    if !device.catalog().await?.runs_our_pipeline {
        return Ok(setup.macs.iter().map(Mac::to_string).collect());
    }
    let mut lines = Vec::new();
    for step in [Step::Ports, Step::Queues, Step::Generators, Step::Greeters] {
        let settings = match step {
            Step::Ports => ports(device, &setup).await?,
            Step::Queues if mode == Mode::Look && !lines.is_empty() => Vec::new(),
            Step::Queues => queues(device, &setup, chip.generation).await?,
            Step::Generators => generators(device, &setup).await?,
            Step::Greeters => greeters(device, &setup, chip.generation).await?,
        };
        for Setting { description, changes } in settings {
            if mode == Mode::Change
                && let Some((_, cause)) = device.write(&changes).await?.first()
            {
                return Err(Status::new(cause.code(), format!("{description}: {}", cause.message())));
            }
            lines.push(description);
        }
    }
    if mode == Mode::Change {
        arm_port_down_triggers(device, &setup).await?;
    }
    Ok(lines)
}

pub async fn hardware(device: &Device) -> Result<Hardware, Status> {
    let rows = device.read(&[Row::of("dev.device_configuration"), Row::of(PORTS)], Source::Driver).await?;
    let pcie_cpu_port = rows.iter().find_map(|row| row.number("pcie_cpu_port"));
    let ports_up =
        rows.iter().filter(|row| row.is_true("$PORT_UP")).filter_map(|row| row.number(DEVICE_PORT));
    Ok(Hardware {
        pcie_cpu_port: Port(pcie_cpu_port.ok_or_else(|| Status::data_loss("it names no PCIe port"))? as u16),
        ports_up: ports_up.map(|port| Port(port as u16)).collect(),
    })
}

/// The driver has two names for some values, and reads back either.
fn usual_name(value: &Value) -> Value {
    let Value::Text(text) = value else { return value.clone() };
    Value::text(match text.as_str() {
        "LOW" => "0",
        "HIGH" => "7",
        "BF_FEC_TYP_REED_SOLOMON" => "BF_FEC_TYP_RS",
        "BF_FEC_TYP_FIRECODE" => "BF_FEC_TYP_FC",
        other => other,
    })
}

fn agree(found: &Row, wanted: &Row, fields: &[&str]) -> bool {
    fields.iter().all(|name| found.get(name).map(usual_name).as_ref() == wanted.get(name))
}

/// Whether each row is there with its data.
async fn are_set(device: &Device, wanted: &[Row]) -> Result<bool, Status> {
    let queries: Vec<Row> = wanted.iter().map(Row::without_data).collect();
    let found = device.read(&queries, Source::Driver).await?;
    let is_set =
        |(found, wanted): (&Row, &Row)| wanted.data.iter().all(|(name, _)| agree(found, wanted, &[name]));
    Ok(found.len() == wanted.len() && found.iter().zip(wanted).all(is_set))
}

fn modifications(description: String, rows: Vec<Row>) -> Setting {
    Setting { description, changes: rows.into_iter().map(|row| (UpdateType::Modify, row)).collect() }
}

async fn ports(device: &Device, setup: &Setup) -> Result<Vec<Setting>, Status> {
    let existing = device.read(&[Row::of(PORTS)], Source::Driver).await?;
    let mut settings = Vec::new();
    for mac in &setup.macs {
        let mut wanted = Row::of(PORTS)
            .key(DEVICE_PORT, Value::number(mac.device_port.0))
            .data("$SPEED", Value::text(mac.speed_name()))
            .data("$FEC", Value::text(mac.fec_name()))
            .data("$LOOPBACK_MODE", Value::text(mac.loopback_name()))
            .data("$PORT_ENABLE", Value::Bool(true));
        // What the config does not give stays as it was set by hand.
        let mut fields = vec!["$SPEED", "$LOOPBACK_MODE", "$PORT_ENABLE"];
        fields.extend(mac.has_fec.map(|_| "$FEC"));
        if mac.negotiates.is_some() {
            wanted = wanted.data("$AUTO_NEGOTIATION", Value::text(mac.negotiation_name()));
            fields.push("$AUTO_NEGOTIATION");
        }
        let changes = match existing.iter().find(|row| row.key == wanted.key) {
            Some(found) if agree(found, &wanted, &fields) => continue,
            Some(_) => vec![(UpdateType::Delete, wanted.without_data()), (UpdateType::Insert, wanted)],
            None => vec![(UpdateType::Insert, wanted)],
        };
        settings.push(Setting { description: mac.to_string(), changes });
    }
    for &port in &setup.recirculation {
        let rows = vec![generator_port(port).data("recirculation_enable", Value::Bool(true))];
        if !are_set(device, &rows).await? {
            settings.push(modifications(format!("device port {port}: recirculation"), rows));
        }
    }
    Ok(settings)
}

fn generator_port(port: Port) -> Row {
    Row::of("pktgen.port_cfg").key("dev_port", Value::number(port.0))
}

/// A higher queue goes first. On Tofino 2 the pipeline can pause each.
async fn queues(device: &Device, setup: &Setup, generation: Generation) -> Result<Vec<Setting>, Status> {
    let mut settings = Vec::new();
    for port in setup.front_panel().map(|mac| mac.device_port) {
        let query = Row::of("tm.port.cfg").key("dev_port", Value::number(port.0));
        let layout = device.read(&[query], Source::Driver).await?.pop().unwrap_or_default();
        let mut rows = Vec::new();
        for queue in 0..QUEUES {
            let address = find_queue(&layout, queue)
                .filter(|&address| generation == Generation::First || address == queue_address(port, queue));
            let (group, number) = address.ok_or_else(|| {
                Status::failed_precondition(format!(
                    "queue {queue} of device port {port} is not in its usual place"
                ))
            })?;
            let mut row = Row::of("tm.queue.sched_cfg")
                .in_pipe(Chip::pipe(port))
                .key("pg_id", Value::number(group))
                .key("pg_queue", Value::number(number))
                .data("max_priority", Value::text(queue.to_string()));
            if generation == Generation::Second {
                row = row.data("advanced_flow_control", Value::text("XOFF"));
            }
            rows.push(row);
        }
        if !are_set(device, &rows).await? {
            settings.push(modifications(format!("device port {port}: {QUEUES} queues by priority"), rows));
        }
    }
    Ok(settings)
}

/// The port group, and the number in it, of the queue that the pipeline calls `queue`.
fn find_queue(layout: &Row, queue: u8) -> Option<(u32, u32)> {
    let of_port = *layout.numbers("ingress_qid_map").get(usize::from(queue))?;
    let of_group = *layout.numbers("egress_qid_queues").get(of_port as usize)?;
    Some((layout.number("pg_id")? as u32, of_group))
}

async fn generators(device: &Device, setup: &Setup) -> Result<Vec<Setting>, Status> {
    let mut settings = Vec::new();
    for generator in &setup.generators {
        let pipe = Chip::pipe(generator.port);
        let mut rows = vec![
            Row::of("tm.pipe.sched_cfg")
                .in_pipe(pipe)
                .data("advanced_flow_control_enable", Value::Bool(true)),
            generator_port(generator.port).data("pktgen_enable", Value::Bool(true)),
        ];
        let application = ticks(generator);
        if is_running(device, &application).await? && are_set(device, &rows).await? {
            continue;
        }
        rows.extend([stopped(&application), buffer(pipe, 0, &[0; TICK_BYTES as usize]), application]);
        settings
            .push(modifications(format!("pipe {pipe}: a round of ticks every {}", generator.round), rows));
    }
    Ok(settings)
}

/// A batch for each port and a packet for each queue, over and over. Counts are given less one.
fn ticks(generator: &Generator) -> Row {
    let channel = Value::number(Chip::lane(generator.port));
    Row::of("pktgen.app_cfg")
        .in_pipe(Chip::pipe(generator.port))
        .key("app_id", Value::number(TICK_APPLICATION))
        .action(PERIODIC)
        .data("timer_nanosec", Value::number(generator.round.0 as u64))
        .data("app_enable", Value::Bool(true))
        .data("pkt_buffer_offset", Value::number(0_u8))
        .data("pkt_len", Value::number(TICK_BYTES))
        .data("pipe_local_source_port", channel.clone())
        .data("assigned_chnl_id", channel)
        .data("batch_count_cfg", Value::number(generator.batches - 1))
        .data("packets_per_batch_cfg", Value::number(QUEUES - 1))
}

async fn is_running(device: &Device, application: &Row) -> Result<bool, Status> {
    match device.read(&[application.without_data()], Source::Driver).await {
        Ok(found) => {
            Ok(found.iter().any(|found| agree(found, application, &["app_enable", "batch_count_cfg"])))
        }
        // One that has never been set up cannot be read.
        Err(status) if matches!(status.code(), Code::InvalidArgument | Code::NotFound) => Ok(false),
        Err(status) => Err(status),
    }
}

fn stopped(application: &Row) -> Row {
    Row { action: application.action.clone(), ..application.without_data() }
        .data("app_enable", Value::Bool(false))
}

fn buffer(pipe: u16, offset: u8, bytes: &[u8]) -> Row {
    Row::of("pktgen.pkt_buffer")
        .in_pipe(pipe)
        .key("pkt_buffer_offset", Value::number(offset))
        .key("pkt_buffer_size", Value::number(bytes.len() as u64))
        .data("buffer", Value::Numbers(bytes.iter().map(|&byte| byte.into()).collect()))
}

async fn greeters(device: &Device, setup: &Setup, generation: Generation) -> Result<Vec<Setting>, Status> {
    let mut settings = Vec::new();
    for greeter in &setup.greeters {
        let pipe = Chip::pipe(greeter.port);
        let interval = greeter.interval.0 as u64;
        let timer = hellos(greeter, generation, HELLO_APPLICATION, greeter.batches());
        let timer = timer.action(PERIODIC).data("timer_nanosec", Value::number(interval));
        let mut trigger = hellos(greeter, generation, PORT_DOWN_APPLICATION, 1).action(PORT_DOWN);
        let mut rows = vec![generator_port(greeter.port).data("pktgen_enable", Value::Bool(true))];
        if is_running(device, &timer).await?
            && is_running(device, &trigger).await?
            && are_set(device, &rows).await?
        {
            // The driver keeps a time in cycles of the chip's clock, and so reads it back rounded.
            let found = device.read(&[timer.without_data()], Source::Driver).await?;
            if found
                .iter()
                .filter_map(|row| row.number("timer_nanosec"))
                .any(|time| time.abs_diff(interval) < 10)
            {
                continue;
            }
        }
        if generation == Generation::Second {
            let mask = greeter.watched.iter().fold(0_u128, |mask, &port| mask | 1 << Chip::lane(port));
            let row = Row::of("pktgen.port_mask").in_pipe(pipe).key("port_mask_sel", Value::number(0_u8));
            rows.push(row.data("mask", Value::bytes(&mask.to_be_bytes())));
            trigger = trigger.data("port_mask_sel", Value::number(0_u8));
        }
        rows.extend([
            stopped(&timer),
            stopped(&trigger),
            buffer(pipe, TICK_BYTES, &Greeter::frame()),
            timer,
            trigger,
        ]);
        settings.push(modifications(format!("pipe {pipe}: hellos every {}", greeter.interval), rows));
    }
    Ok(settings)
}

/// An application that sends a hello in each batch. It lies behind the tick in the generator's buffer.
fn hellos(greeter: &Greeter, generation: Generation, id: u8, batches: u16) -> Row {
    let row = Row::of("pktgen.app_cfg")
        .in_pipe(Chip::pipe(greeter.port))
        .key("app_id", Value::number(id))
        .data("app_enable", Value::Bool(true))
        .data("pkt_buffer_offset", Value::number(TICK_BYTES))
        .data("pkt_len", Value::number(Greeter::frame().len() as u64))
        .data("batch_count_cfg", Value::number(batches - 1))
        .data("packets_per_batch_cfg", Value::number(0_u8));
    let channel = Value::number(Chip::lane(greeter.port));
    match generation {
        Generation::First => row,
        Generation::Second => {
            row.data("pipe_local_source_port", channel.clone()).data("assigned_chnl_id", channel)
        }
    }
}

/// A port triggers its generator only once after this. No setting tells whether it has.
async fn arm_port_down_triggers(device: &Device, setup: &Setup) -> Result<(), Status> {
    let watched = setup.greeters.iter().flat_map(|greeter| &greeter.watched);
    let rows = watched.map(|&port| {
        (UpdateType::Modify, generator_port(port).data("clear_port_down_enable", Value::Bool(true)))
    });
    device.write(&Vec::from_iter(rows)).await?.into_iter().next().map_or(Ok(()), |(_, cause)| Err(cause))
}
