//! Each packet's delay for a plot, in bounded memory.

/// A plot is cut into so many columns and rows, and each cell keeps its slowest packet.
const COLUMNS: usize = 200;
const ROWS: usize = 40;

pub(super) struct DelayCloud {
    /// The last arrival, and the longest delay.
    extent: [f64; 2],
    cells: Vec<Option<[f64; 2]>>,
}

impl DelayCloud {
    pub(super) fn new(extent: [f64; 2]) -> Self {
        Self {
            extent,
            cells: vec![None; COLUMNS * ROWS],
        }
    }

    #[inline]
    pub(super) fn add(&mut self, arrival: f64, delay: f64) {
        let place = |value: f64, most: f64, count: usize| {
            ((count as f64 * value / most) as usize).min(count - 1)
        };
        let column = place(arrival, self.extent[0], COLUMNS);
        let cell = &mut self.cells[column * ROWS + place(delay, self.extent[1], ROWS)];
        if cell.is_none_or(|known| delay > known[1]) {
            *cell = Some([arrival, delay]);
        }
    }

    pub(super) fn finish(self) -> Vec<[f64; 2]> {
        self.cells.into_iter().flatten().collect()
    }
}
