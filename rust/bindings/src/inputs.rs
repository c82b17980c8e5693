//! Borrows the arrays of the Python package's records as the core's types.

use std::borrow::Cow;

use cuminc_core::data::{Cohort, Column, Covariates, Entries, Labels};
use cuminc_core::kernels::Table;
use cuminc_core::lists::{Collects, joined};
use numpy::{
    Element, IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::call::{guarded, invalid, to_python};

pub type Array<'py, T> = PyReadonlyArray1<'py, T>;

pub fn optional<'a, T: Element>(array: Option<&'a Array<T>>) -> PyResult<Option<&'a [T]>> {
    Ok(array.map(Array::as_slice).transpose()?)
}

/// The option that `name` stands for.
pub fn choose<T: Copy>(name: &str, options: &[(&str, T)]) -> PyResult<T> {
    let found = options.iter().find(|option| option.0 == name);
    found.map(|option| option.1).ok_or_else(|| invalid(format!("unknown option {name:?}")))
}

pub fn matrix(
    py: Python<'_>,
    values: Vec<f64>,
    shape: [usize; 2],
) -> PyResult<Bound<'_, PyArray2<f64>>> {
    values.into_pyarray(py).reshape(shape)
}

pub fn table<'py>(py: Python<'py>, table: &Table) -> PyResult<Bound<'py, PyArray2<f64>>> {
    matrix(py, guarded(|| table.to_vec())?, [table.rows(), table.columns()])
}

/// A copy of a C-ordered array, which must have the given shape.
pub fn read_table(array: &PyReadonlyArray2<f64>, shape: [usize; 2]) -> PyResult<Table> {
    if array.shape() != shape {
        return Err(invalid(format!("expected shape {shape:?}, not {:?}", array.shape())));
    }
    let values = row_major(array)?;
    guarded(|| Table::from_fn(shape[0], shape[1], |row, column| values[row * shape[1] + column]))
}

/// `_data.labels.Labels`.
#[derive(FromPyObject)]
pub struct LabelsInput<'py> {
    codes: Array<'py, u32>,
    size: usize,
}

pub fn labels<'a>(input: Option<&'a LabelsInput>) -> PyResult<Labels<'a>> {
    let Some(input) = input else { return Ok(Labels::default()) };
    Ok(Labels { codes: Some(input.codes.as_slice()?.into()), count: input.size })
}

/// `_data.cohort.Cohort`.
#[derive(FromPyObject)]
pub struct CohortInput<'py> {
    pub times: Array<'py, f64>,
    n_causes: usize,
    exit: Array<'py, u32>,
    entry: Option<Array<'py, u32>>,
    status: Array<'py, u16>,
    closing: Option<Array<'py, u32>>,
    landmark: u32,
    weight: Option<Array<'py, f64>>,
    frequency: bool,
    replicated: bool,
    people: Option<Array<'py, f64>>,
    offset: Option<Array<'py, f64>>,
    stratum: Option<LabelsInput<'py>>,
    censoring_group: Option<LabelsInput<'py>>,
    cluster: Option<LabelsInput<'py>>,
    crossing: Option<(LabelsInput<'py>, LabelsInput<'py>)>,
    unit_weights: Option<Array<'py, f64>>,
}

impl CohortInput<'_> {
    /// The cohort, not yet validated: that is work for the threads.
    pub fn borrow(&self) -> PyResult<Cohort<'_>> {
        Ok(Cohort {
            n_times: self.times.len(),
            n_causes: self.n_causes,
            exit: self.exit.as_slice()?.into(),
            entry: optional(self.entry.as_ref())?.map(Cow::from),
            status: self.status.as_slice()?.into(),
            closing: optional(self.closing.as_ref())?.map(Cow::from),
            landmark: self.landmark,
            weight: optional(self.weight.as_ref())?.map(Cow::from),
            frequency: self.frequency,
            replicated: self.replicated,
            people: optional(self.people.as_ref())?.map(Cow::from),
            offset: optional(self.offset.as_ref())?.map(Cow::from),
            stratum: labels(self.stratum.as_ref())?,
            censoring_group: labels(self.censoring_group.as_ref())?,
            cluster: labels(self.cluster.as_ref())?,
            crossing: match &self.crossing {
                Some((sets, both)) => Some([labels(Some(sets))?, labels(Some(both))?]),
                None => None,
            },
            unit_weights: optional(self.unit_weights.as_ref())?.map(Cow::from),
        })
    }
}

/// `_design.entries.Entries`.
#[derive(FromPyObject)]
pub struct EntriesInput<'py> {
    pub width: usize,
    starts: Option<Array<'py, u64>>,
    columns: Array<'py, u32>,
    values: Option<Array<'py, f64>>,
}

impl EntriesInput<'_> {
    pub fn borrow(&self) -> PyResult<Entries<'_>> {
        Ok(Entries {
            starts: optional(self.starts.as_ref())?,
            columns: self.columns.as_slice()?,
            values: optional(self.values.as_ref())?,
        })
    }
}

#[derive(FromPyObject)]
enum BlockInput<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
    Byte(PyReadonlyArray2<'py, u8>),
    SignedByte(PyReadonlyArray2<'py, i8>),
    Sparse(EntriesInput<'py>),
}

/// `_design.matrix.Matrix`.
#[derive(FromPyObject)]
pub struct MatrixInput<'py> {
    n_rows: usize,
    blocks: Vec<BlockInput<'py>>,
}

/// The values of a C-ordered array.
pub fn row_major<'a, T: Element>(array: &'a PyReadonlyArray2<T>) -> PyResult<&'a [T]> {
    if array.is_c_contiguous() { Ok(array.as_slice()?) } else { Err(invalid("expected C order")) }
}

/// The blocks of an array in C or Fortran order.
fn blocks_of<'a, T: Element>(
    array: &'a PyReadonlyArray2<T>,
    kind: fn(&'a [T]) -> Column<'a>,
) -> PyResult<Vec<(Column<'a>, usize)>> {
    let values = kind(array.as_slice()?);
    guarded(|| values.into_blocks(array.shape()[1], array.is_c_contiguous()))
}

impl MatrixInput<'_> {
    pub fn borrow(&self) -> PyResult<Covariates<'_>> {
        let blocks = self.blocks.iter().map(|block| match block {
            BlockInput::Double(array) => blocks_of(array, Column::Double),
            BlockInput::Single(array) => blocks_of(array, Column::Single),
            BlockInput::Byte(array) => blocks_of(array, Column::Byte),
            BlockInput::SignedByte(array) => blocks_of(array, Column::SignedByte),
            BlockInput::Sparse(own) => Ok([(Column::Sparse(own.borrow()?), own.width)].into()),
        });
        let blocks = blocks.try_collect_vec()?;
        Covariates::new(self.n_rows, guarded(|| joined(&blocks))?).map_err(to_python)
    }
}

/// A dictionary of the given names and values.
macro_rules! record {
    ($py:expr, { $($name:ident: $value:expr),* $(,)? }) => {{
        let record = pyo3::types::PyDict::new($py);
        $(record.set_item(stringify!($name), $value)?;)*
        record
    }};
}
pub(crate) use record;
