//! The passes from the flat form to itself. `backend::passes` has their order.

pub mod count_loops;
pub mod dead_code;
pub mod defer_resume;
pub mod final_resume;
pub mod globalise;
pub mod inline;
pub mod lambda_lift;
pub mod leave_handle;
pub mod loopify;
pub mod nest_sites;
pub mod peel_base_case;
pub mod pin_addresses;
mod prune;
pub mod scope_handlers;
pub mod tail_resume;
pub mod transient_values;

pub use prune::prune;
