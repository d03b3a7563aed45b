//! The content filter of a writer that is fed from DDS.

use taktgate_plan::plan::DdsEndpoint;
use taktgate_xtypes::{Filter, FilterError, Type};

use super::dataset::DataSet;
use crate::error::{Mistake, quoted};
use crate::model::{Endpoint, Located};

/// `dataset` is `None` if it is yet to be learnt.
pub(super) fn compile(
    entry: &Endpoint,
    endpoint: &DdsEndpoint,
    dataset: Option<&DataSet>,
) -> Result<Option<Box<Filter>>, Mistake> {
    let Some(Located { value, origin }) = entry.filter.located() else {
        return Ok(None);
    };
    let ty = dataset.and_then(|dataset| endpoint.dds_type(&dataset.plan).ok());
    // Following a recursion allocates, which a pipeline must not.
    let ty = ty.map(Type::from).filter(|ty| !ty.is_recursive());
    let mistake = match ty.map(|ty| Filter::compile(&ty, &value.0, &[])) {
        Some(Ok(filter)) => return Ok(Some(filter.into())),
        Some(Err(FilterError { cause, range })) => match &value.0[range] {
            "" => Mistake::new(cause, "write a condition, as in \"id = 4 AND speed > 0\""),
            part => Mistake::new(cause, format!("look at {} in the filter", quoted(part))),
        },
        None => Mistake::new(
            "a filter needs a type that is known in advance, and is not recursive",
            "give the writer a `dataset`, or its `from` a `type`",
        ),
    };
    Err(mistake.at(*origin))
}
