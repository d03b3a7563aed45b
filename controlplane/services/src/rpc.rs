//! The Basic service mapping of DDS-RPC (7.4.2 and 7.5.1.1): topics, requests and replies.

use std::sync::Arc;

use opcua::core::ResponseMessage;
use opcua::types::{DateTime, DiagnosticInfo, ResponseHeader, StatusCode};
use taktgate_dds::Topic;
use taktgate_typefiles::{Library, Loader};
use taktgate_xtypes::{Member, StructType, Type, Value};

use crate::mapping::{Choice, Fault, FromDds, Members, ToDds, choice};
use crate::operations::{Interface, Operation};

const IDL: &str = include_str!("../../../idl/dds-opcua_services.idl");
const MODULE: &str = "OMG::DDSOPCUA::OPCUA2DDS";
const RETCODE_OK: i64 = 0;
/// A label that is no operation's, and so selects `unknownOp`.
const NO_OPERATION: i64 = 0;

/// The RemoteExceptionCode_t.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exception {
    Ok = 0,
    Unsupported = 1,
    InvalidArgument = 2,
    OutOfResources = 3,
    UnknownOperation = 4,
}

/// The types of the IDL that clients compile.
pub(crate) fn library() -> Result<Library, String> {
    let mut loader = Loader::default();
    let loaded = loader.text("dds-opcua_services.idl".as_ref(), IDL);
    (loaded.and_then(|()| loader.finish())).map_err(|error| error.cause)
}

/// The topics of one interface.
pub(crate) struct Protocol {
    pub(crate) interface: &'static Interface,
    pub(crate) request: Topic,
    pub(crate) reply: Topic,
    /// A request as far as its header, for one whose rest cannot be read.
    header: StructType,
    /// By operation: its label in the Call and Return unions.
    labels: Vec<i64>,
}

/// Whom a reply answers.
#[derive(Clone)]
pub(crate) struct Caller {
    request_id: Value,
    /// The operation, with its label, if that is known.
    operation: Option<(i64, &'static Operation)>,
}

/// A request whose header could be read.
pub(crate) struct Call {
    pub(crate) caller: Caller,
    pub(crate) instance_name: String,
    pub(crate) body: Result<Body, (Exception, Fault)>,
}

pub(crate) struct Body {
    pub(crate) operation: &'static Operation,
    pub(crate) server_id: String,
    pub(crate) parameters: Members,
}

impl Protocol {
    pub(crate) fn new(
        library: &Library,
        interface: &'static Interface,
        service_name: &str,
    ) -> Option<Self> {
        let name = format!("{MODULE}::{}::{}", interface.module, interface.name);
        let topic = |side: &str| {
            let ty = library.get(&format!("{name}_{side}"))?.as_struct()?;
            let topic = format!("{}_{service_name}_{side}", name.replace("::", "_"));
            Some(Topic::new(topic, Arc::clone(ty)))
        };
        let (request, reply) = (topic("Request")?, topic("Reply")?);
        let [header, Member { ty: call, .. }] = &request.ty.members[..] else {
            return None;
        };
        let Type::Union(call) = call.resolved() else {
            return None;
        };
        let label = |operation: &Operation| {
            let case = call.cases.iter().find(|case| case.name == operation.name)?;
            case.labels.first().copied()
        };
        Some(Self {
            interface,
            labels: interface
                .operations
                .iter()
                .map(label)
                .collect::<Option<_>>()?,
            header: StructType::new("Header", vec![header.clone()]),
            request,
            reply,
        })
    }

    /// `None` if not even the header can be read, so that there is nobody to answer.
    pub(crate) fn read(&self, sample: &[u8], max_size: usize) -> Option<Call> {
        let mut header: Members = decode(&self.header, sample).ok()?.take().ok()?;
        let (request_id, instance_name) = (header.take().ok()?, header.take().ok()?);
        let mut caller = Caller {
            request_id,
            operation: None,
        };
        let body = if sample.len() > max_size {
            let cause = format!(
                "the request has {} bytes, of {max_size} allowed",
                sample.len()
            );
            let fault = Fault::new(StatusCode::BadRequestTooLarge, cause);
            Err((Exception::OutOfResources, fault))
        } else {
            self.body(sample, &mut caller)
        };
        Some(Call {
            caller,
            instance_name,
            body,
        })
    }

    fn body(&self, sample: &[u8], caller: &mut Caller) -> Result<Body, (Exception, Fault)> {
        let invalid = |fault| (Exception::InvalidArgument, fault);
        let mut request = decode(&self.request.ty, sample).map_err(invalid)?;
        let _header: Value = request.take().map_err(invalid)?;
        let Choice(label, parameters) = request.take().map_err(invalid)?;
        let Some(index) = self.labels.iter().position(|&known| known == label) else {
            let cause = format!("no operation has the hash {label}");
            let fault = Fault::new(StatusCode::BadServiceUnsupported, cause);
            return Err((Exception::UnknownOperation, fault));
        };
        let operation = &self.interface.operations[index];
        caller.operation = Some((label, operation));
        let mut parameters = Members::from_dds(parameters).map_err(invalid)?;
        Ok(Body {
            operation,
            server_id: parameters.take().map_err(invalid)?,
            parameters,
        })
    }
}

fn decode(ty: &StructType, sample: &[u8]) -> Result<Members, Fault> {
    let unreadable = |error| {
        let cause = format!("the request cannot be read: {error}");
        Fault::new(StatusCode::BadDecodingError, cause)
    };
    Members::from_dds(ty.decode(sample).map_err(unreadable)?)
}

impl Caller {
    /// The reply that passes on what the server said.
    pub(crate) fn answer(&self, response: ResponseMessage) -> Value {
        let header = response.response_header().clone();
        self.reply(Exception::Ok, header, Some(response))
    }

    /// The reply where the server said nothing.
    pub(crate) fn refuse(&self, exception: Exception, fault: Fault) -> Value {
        let header = ResponseHeader {
            timestamp: DateTime::now(),
            service_result: fault.status,
            service_diagnostics: DiagnosticInfo {
                additional_info: Some(fault.cause.replace('\0', "").into()),
                ..DiagnosticInfo::default()
            },
            ..ResponseHeader::default()
        };
        self.reply(exception, header, None)
    }

    fn reply(
        &self,
        exception: Exception,
        header: ResponseHeader,
        response: Option<ResponseMessage>,
    ) -> Value {
        let data = match self.operation {
            Some((label, operation)) => {
                let mut outputs = (operation.outputs)(response);
                outputs.push(header.to_dds());
                choice(label, choice(RETCODE_OK, Value::Struct(outputs)))
            }
            None => choice(NO_OPERATION, 0_u8),
        };
        let header = vec![self.request_id.clone(), Value::Enum(exception as i32)];
        Value::Struct(vec![Value::Struct(header), data])
    }
}

#[cfg(test)]
mod tests {
    use taktgate_xtypes::{ByteOrder, Encapsulation, Representation};

    use super::*;
    use crate::operations::INTERFACES;

    const XCDR2: Encapsulation = Encapsulation::new(Representation::Xcdr2, ByteOrder::Little);

    /// A request of each operation, with every parameter at its default.
    fn requests(protocol: &Protocol) -> Vec<Vec<u8>> {
        let [header, call] = &protocol.request.ty.members[..] else {
            panic!("a request has two members");
        };
        let Type::Union(call) = call.ty.resolved() else {
            panic!("a call is a union");
        };
        let request = |&label: &i64| {
            let parameters = call.case(label).unwrap().ty.default_value().unwrap();
            let members = vec![header.default_value().unwrap(), choice(label, parameters)];
            let request = protocol.request.ty.encode(&Value::Struct(members), XCDR2);
            request.unwrap()
        };
        protocol.labels.iter().map(request).collect()
    }

    #[test]
    fn each_operation_reads_and_answers_the_types_of_the_idl() {
        let library = library().unwrap();
        for interface in &INTERFACES {
            let protocol = Protocol::new(&library, interface, "Service").unwrap();
            for request in requests(&protocol) {
                let call = protocol.read(&request, usize::MAX).unwrap();
                let Ok(body) = call.body else {
                    panic!("a request of {} is refused", interface.name);
                };
                assert!((body.operation.request)(body.parameters).is_ok());
                let reply = call.caller.refuse(Exception::Ok, Fault::misshapen());
                protocol.reply.ty.encode(&reply, XCDR2).unwrap();
            }
        }
    }

    #[test]
    fn a_damaged_request_is_answered_if_its_header_is_whole() {
        let protocol = Protocol::new(&library().unwrap(), &INTERFACES[2], "Service").unwrap();
        let request = requests(&protocol).remove(1);
        // The encapsulation header, a SampleIdentity, and an empty string.
        let header = 4 + 24 + 5;
        for len in 0..request.len() - 4 {
            let exception = protocol.read(&request[..len], usize::MAX);
            let exception = exception.map(|call| call.body.err().unwrap().0);
            let expected = (len >= header).then_some(Exception::InvalidArgument);
            assert_eq!(exception, expected, "{len}");
        }
        let call = protocol.read(&request, request.len() - 1).unwrap();
        assert_eq!(call.body.err().unwrap().0, Exception::OutOfResources);
    }

    /// The first four bytes of the MD5 digest of the name, little-endian (DDS-RPC, 7.5.1.1.2).
    #[test]
    fn labels_are_the_hashes_of_the_names() {
        let library = library().unwrap();
        for interface in &INTERFACES {
            let protocol = Protocol::new(&library, interface, "Service").unwrap();
            for (operation, label) in interface.operations.iter().zip(protocol.labels) {
                let low_bits = taktgate_xtypes::hashed_id(operation.name);
                assert_eq!(
                    label & 0x0fff_ffff,
                    i64::from(low_bits),
                    "{}",
                    operation.name
                );
            }
        }
    }
}
