//! The DDS type of an endpoint.

use taktgate_transcode::{CompileError, derive_type, ros2_member_names};
use taktgate_uadp::DataSet;
use taktgate_xtypes::StructType;

use crate::plan::DdsEndpoint;

impl DdsEndpoint {
    /// The user's type, or else the one that is derived from `dataset`.
    pub fn dds_type(&self, dataset: &DataSet) -> Result<StructType, CompileError> {
        if let Some(binding) = &self.binding {
            return Ok(StructType::clone(&binding.ty));
        }
        let mut derived = derive_type(dataset, &self.members)?;
        if self.ros2 {
            ros2_member_names(&mut derived);
        }
        Ok(derived)
    }
}
