//! Generates the gRPC stubs of the agent's one method, without `protoc`.

use tonic_build::manual::{Builder, Method, Service};

fn main() {
    let call = Method::builder()
        .name("call")
        .route_name("Call")
        .input_type("super::Json")
        .output_type("super::Json")
        .codec_path("tonic_prost::ProstCodec");
    Builder::new().compile(&[Service::builder()
        .name("Agent")
        .package("treegate.v1")
        .method(call.build())
        .build()]);
    println!("cargo::rerun-if-changed=build.rs");
}
