"""BF Runtime's messages, as far as the server here needs them.

With TREEGATE_SDE, a checkout of p4lang/open-p4studio, they are compiled from its bfruntime.proto instead.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

from finsy.proto import rpc_status
from google.protobuf import any_pb2, descriptor_pb2, descriptor_pool, message_factory

SDE = os.environ.get("TREEGATE_SDE") and Path(os.environ["TREEGATE_SDE"]) / "pkgsrc/bf-drivers/src/bf_rt"

# Each field is NUMBER:NAME:TYPE. A * marks a repeated one, and a | the members of the message's oneof.
MESSAGES = {
    "TargetDevice": "1:device_id:uint32 2:pipe_id:uint32 3:direction:uint32 4:prsr_id:uint32",
    "WriteRequest": "1:target:TargetDevice 2:client_id:uint32 3:updates:*Update 5:p4_name:string",
    "WriteResponse": "",
    "ReadRequest": "1:target:TargetDevice 2:client_id:uint32 3:entities:*Entity 4:p4_name:string",
    "ReadResponse": "1:entities:*Entity",
    "Update": "1:type:int32 2:entity:Entity",
    "Entity": "1:table_entry:TableEntry",
    "TableEntry": "1:table_id:uint32 2:key:TableKey 3:data:TableData 4:is_default_entry:bool "
    "8:entry_tgt:TargetDevice 9:table_flags:TableFlags",
    "TableFlags": "1:from_hw:bool",
    "TableKey": "1:fields:*KeyField",
    "KeyField": "1:field_id:uint32 2:exact:|Exact 3:ternary:|Ternary 5:range:|Range",
    "Exact": "1:value:bytes",
    "Ternary": "1:value:bytes 2:mask:bytes",
    "Range": "1:low:bytes 2:high:bytes",
    "TableData": "1:action_id:uint32 2:fields:*DataField",
    "DataField": "1:field_id:uint32 2:stream:|bytes 4:str_val:|string 5:int_arr_val:|IntArray "
    "6:bool_arr_val:|BoolArray 8:bool_val:|bool",
    "IntArray": "1:val:*uint32",
    "BoolArray": "1:val:*bool",
    "StreamMessageRequest": "1:client_id:uint32 2:subscribe:Subscribe",
    "Subscribe": "2:device_id:uint32",
    "StreamMessageResponse": "1:subscribe:Subscribe "
    "5:set_forwarding_pipeline_config_response:SetForwardingPipelineConfigResponse",
    "SetForwardingPipelineConfigRequest": "1:device_id:uint32 2:client_id:uint32 3:action:int32 "
    "5:base_path:string 6:config:*ForwardingPipelineConfig",
    "SetForwardingPipelineConfigResponse": "",
    "ForwardingPipelineConfig": "1:p4_name:string 2:bfruntime_info:bytes 3:profiles:*Profile",
    "Profile": "1:profile_name:string 2:context:bytes 3:binary:bytes 4:pipe_scope:*uint32",
    "GetForwardingPipelineConfigRequest": "1:device_id:uint32 2:client_id:uint32",
    "GetForwardingPipelineConfigResponse": "1:config:*ForwardingPipelineConfig 2:non_p4_config:NonP4Config",
    "NonP4Config": "1:bfruntime_info:bytes",
}


def declared():
    file = descriptor_pb2.FileDescriptorProto(name="bfruntime.proto", package="bfrt_proto", syntax="proto3")
    for name, fields in MESSAGES.items():
        message = file.message_type.add(name=name)
        if "|" in fields:
            message.oneof_decl.add(name="value")
        for number, field_name, marked in (field.split(":") for field in fields.split()):
            kind = marked.lstrip("*|")
            field = message.field.add(name=field_name, number=int(number))
            field.label = field.LABEL_REPEATED if "*" in marked else field.LABEL_OPTIONAL
            if kind in MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".bfrt_proto.{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if "|" in marked:
                field.oneof_index = 0
    return [file]


def compiled():
    imports = descriptor_pb2.FileDescriptorSet()
    any_pb2.DESCRIPTOR.CopyToProto(imports.file.add())
    rpc_status.DESCRIPTOR.CopyToProto(imports.file.add())
    imports.file[1].name = "google/rpc/status.proto"
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "in"), Path(folder, "out")
        given.write_bytes(imports.SerializeToString())
        flags = [f"--descriptor_set_in={given}", f"--descriptor_set_out={result}", "--include_imports"]
        subprocess.run(["protoc", *flags, f"-I{SDE / 'proto'}", "bfruntime.proto"], check=True)
        return descriptor_pb2.FileDescriptorSet.FromString(result.read_bytes()).file


pool = descriptor_pool.DescriptorPool()
for file in compiled() if SDE else declared():
    pool.Add(file)
types = pool.FindFileByName("bfruntime.proto").message_types_by_name
bfrt = SimpleNamespace(**{name: message_factory.GetMessageClass(kind) for name, kind in types.items()})
