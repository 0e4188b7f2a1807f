//! The OpenAPI document: the routes of `openapi.yaml`, and schemas that are derived from the answers' types.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};
use treegate_controller::views::Event;
use treegate_controller::views::types::{
    Group, Health, Item, KeptPlan, Policing, Problem, Protection, Stream, Switch, Topology, Traffic,
};
use treegate_model::config::json_schema;

const ROUTES: &str = include_str!("openapi.yaml");
/// The answers that `stale::mark` adds its field to.
const MAY_BE_STALE: [&str; 8] =
    ["Problem", "Traffic", "Topology", "Switch", "Group", "Stream", "Policing", "Protection"];

pub fn document() -> Value {
    let mut settings = SchemaSettings::draft2020_12().for_serialize();
    settings.definitions_path = "/components/schemas".into();
    let mut generator = settings.into_generator();
    generator.subschema_for::<(
        Health,
        Topology,
        Switch,
        Event,
        Item<Group>,
        Item<Stream>,
        Policing,
        Protection,
        Problem,
        Traffic,
        KeptPlan,
    )>();
    let mut schemas = Value::from(generator.take_definitions(true));

    for name in MAY_BE_STALE {
        schemas[name]["properties"]["stale"] = json!({
            "const": true,
            "description": "Only from a controller that does not lead. The rest may be out of date.",
        });
    }
    let config = json_schema();
    schemas["NewGroup"] = config["$defs"]["group"].clone();
    schemas["NewStream"] = config["$defs"]["stream"].clone();

    let mut document: Value = serde_saphyr::from_str(ROUTES).expect("a test reads this");
    document["components"]["schemas"] = schemas;
    document
}
