//! Generates the gRPC stubs for the messages in `src/p4runtime` and `src/bf_runtime`, without `protoc`.

use tonic_build::manual::{Builder, Method, MethodBuilder, Service};

const SET: &str = "SetForwardingPipelineConfig";
const GET: &str = "GetForwardingPipelineConfig";

fn method(name: &str, route: &str, message: &str) -> MethodBuilder {
    Method::builder()
        .name(name)
        .route_name(route)
        .input_type(format!("super::{message}Request"))
        .output_type(format!("super::{message}Response"))
        .codec_path("tonic_prost::ProstCodec")
}

/// P4Runtime and BF Runtime have these five methods in common.
fn service(package: &str, name: &str, more: Option<MethodBuilder>) -> Service {
    let methods = [
        method("write", "Write", "Write"),
        method("read", "Read", "Read").server_streaming(),
        method("set_pipeline", SET, SET),
        method("get_pipeline", GET, GET),
        method("stream_channel", "StreamChannel", "StreamMessage").client_streaming().server_streaming(),
    ];
    let mut service = Service::builder().name(name).package(package);
    for method in methods.into_iter().chain(more) {
        service = service.method(method.build());
    }
    service.build()
}

fn main() {
    let capabilities = method("capabilities", "Capabilities", "Capabilities");
    Builder::new().compile(&[service("p4.v1", "P4Runtime", Some(capabilities))]);
    Builder::new().build_server(false).compile(&[service("bfrt_proto", "BfRuntime", None)]);
    println!("cargo::rerun-if-changed=build.rs");
}
