//! Processes against closed forms and definitions, and trace readers against files in many forms.

mod branches;
mod captures;
mod cloning;
mod curves;
mod evidence;
mod models;
mod path;
mod queues;
mod smooth;
mod tables;
