//! Generates the gRPC stubs for the messages in `src/p4runtime` and `src/bf_runtime`, without `protoc`.

use std::path::PathBuf;

use tonic_build::manual::{Builder, Method, MethodBuilder, Service, ServiceBuilder};

const SET: &str = "SetForwardingPipelineConfig";
const GET: &str = "GetForwardingPipelineConfig";

/// With `is_raw`, messages stay encoded.
fn method(name: &str, route: &str, message: &str, is_raw: bool) -> MethodBuilder {
    let kind = |role: &str| if is_raw { "super::Raw".to_owned() } else { format!("super::{message}{role}") };
    Method::builder()
        .name(name)
        .route_name(route)
        .input_type(kind("Request"))
        .output_type(kind("Response"))
        .codec_path(if is_raw { "super::RawCodec" } else { "tonic_prost::ProstCodec" })
}

/// P4Runtime and BF Runtime have these five methods in common.
fn service(package: &str, name: &str, is_raw: bool) -> ServiceBuilder {
    let methods = [
        method("write", "Write", "Write", is_raw),
        method("read", "Read", "Read", is_raw).server_streaming(),
        method("set_pipeline", SET, SET, is_raw),
        method("get_pipeline", GET, GET, is_raw),
        method("stream_channel", "StreamChannel", "StreamMessage", is_raw)
            .client_streaming()
            .server_streaming(),
    ];
    let mut service = Service::builder().name(name).package(package);
    for method in methods {
        service = service.method(method.build());
    }
    service
}

fn p4runtime(is_raw: bool) -> Service {
    let capabilities = method("capabilities", "Capabilities", "Capabilities", is_raw);
    service("p4.v1", "P4Runtime", is_raw).method(capabilities.build()).build()
}

fn main() -> std::io::Result<()> {
    Builder::new().compile(&[p4runtime(false)]);
    Builder::new().build_server(false).compile(&[service("bfrt_proto", "BfRuntime", false).build()]);
    let raw = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default()).join("raw");
    std::fs::create_dir_all(&raw)?;
    Builder::new().out_dir(raw).compile(&[p4runtime(true)]);
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
