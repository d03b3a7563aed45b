//! The responders and requestors of Actions as text for people.

use std::fmt::{self, Formatter};

use taktgate_control_plan::actions::{Actions, Executor, Signature, Topics, Way, Writer};
use taktgate_plan::plan::Members;
use taktgate_transcode::derive_type;
use taktgate_uadp::DataSet;
use taktgate_xtypes::StructType;

use crate::error::quoted;
use crate::model::{destination_url, show};

/// The topic and the type of each request and reply on DDS, as far as they are known.
pub(crate) fn topic_types(plan: &Actions) -> impl Iterator<Item = (&str, StructType)> {
    let served = plan
        .responders
        .values()
        .filter_map(|it| match &it.executor {
            Some(Executor::Dds(topics)) => Some((topics, &it.signature)),
            _ => None,
        });
    let asked =
        (plan.requestors.values()).filter_map(|it| it.from.as_ref().zip(it.signature.as_ref()));
    served.chain(asked).flat_map(|(topics, signature)| {
        let both = [&topics.request.0, &topics.reply.0]
            .into_iter()
            .zip(signature.dds_datasets());
        both.filter_map(|(topic, dataset)| {
            Some((
                topic.as_str(),
                derive_type(&dataset, &Members::default()).ok()?,
            ))
        })
    })
}

pub(crate) fn describe(f: &mut Formatter<'_>, plan: &Actions) -> fmt::Result {
    for (name, responder) in &plan.responders {
        writeln!(f, "responder {name}")?;
        writer(f, "from", &responder.writer, plan)?;
        signature(f, Some(&responder.signature))?;
        match &responder.executor {
            Some(Executor::Method(server)) => writeln!(f, "  to       methods of {server}")?,
            Some(Executor::Dds(both)) => topics(f, "to", both)?,
            None => {}
        }
        writeln!(f, "  timeout  {}\n", show(responder.timeout))?;
    }
    for (name, requestor) in &plan.requestors {
        writeln!(f, "requestor {name}")?;
        (requestor.from.iter()).try_for_each(|both| topics(f, "from", both))?;
        signature(f, requestor.signature.as_ref())?;
        writer(f, "to", &requestor.writer, plan)?;
        writeln!(f, "  timeout  {}\n", show(requestor.timeout))?;
    }
    Ok(())
}

fn writer(f: &mut Formatter<'_>, label: &str, writer: &Writer, plan: &Actions) -> fmt::Result {
    let (connection, publisher) = (&writer.connection, &writer.publisher_id);
    let (id, encoding) = (
        writer.dataset_writer_id,
        plan.connections[connection].encoding.name(),
    );
    write!(
        f,
        "  {label:8} {connection} ({encoding}), publisher {publisher}, writer {id}"
    )?;
    match &writer.way {
        Way::Datagram {
            destination: Some(to),
            unicast: true,
            ..
        } => {
            write!(f, ", peer {}", destination_url(*to))?;
        }
        Way::Broker {
            queue: Some(queue), ..
        } => write!(f, ", queue {}", quoted(queue))?,
        _ => {}
    }
    if let Some(interval) = writer.publishing_interval {
        write!(f, ", repeated every {}", show(interval))?;
    }
    if let Some(security) = &writer.security {
        write!(f, ", secured by {}", security.group)?;
    }
    writeln!(f)
}

fn signature(f: &mut Formatter<'_>, signature: Option<&Signature>) -> fmt::Result {
    let Some(Signature {
        request,
        response,
        targets,
    }) = signature
    else {
        return writeln!(f, "  action   learnt from the ActionMetaData");
    };
    let fields = |dataset: &DataSet| {
        Vec::from_iter(dataset.fields.iter().map(|it| it.name.as_str())).join(", ")
    };
    writeln!(
        f,
        "  action   {}({}) gives ({})",
        request.name,
        fields(request),
        fields(response)
    )?;
    let targets = targets.iter().map(|it| format!("{} ({})", it.name, it.id));
    writeln!(f, "  targets  {}", Vec::from_iter(targets).join(", "))
}

fn topics(f: &mut Formatter<'_>, label: &str, topics: &Topics) -> fmt::Result {
    let (dds, [request, reply]) = (
        &topics.participant,
        [&topics.request.0, &topics.reply.0].map(|it| quoted(it)),
    );
    writeln!(
        f,
        "  {label:8} dds {dds}, requests {request}, replies {reply}"
    )
}
