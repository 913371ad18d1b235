//! Rows of unequal length in one allocation.

use std::ops::{Index, Range};

#[derive(Clone, Debug, PartialEq)]
pub struct Ragged<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T> Default for Ragged<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T> Ragged<T> {
    pub fn with_capacity(rows: usize, items: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, items: crate::platform::pages::with_capacity(items) }
    }

    pub fn of_row(items: Vec<T>) -> Self {
        Self { starts: vec![0, items.len()], items }
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Where a row lies in [`Self::items`].
    #[inline(always)]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// Starts to load where a row lies.
    #[inline(always)]
    pub fn prefetch(&self, row: usize) {
        crate::platform::pages::prefetch(&self.starts[row], 0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> {
        (0..self.rows()).map(|row| &self[row])
    }

    /// Adds an item to the row being written.
    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.items.push(item);
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.starts.push(self.items.len());
    }

    pub fn push_row(&mut self, row: impl IntoIterator<Item = T>) {
        self.items.extend(row);
        self.end_row();
    }

    pub fn clear(&mut self) {
        self.starts.truncate(1);
        self.items.clear();
    }

    pub fn shrink_to_fit(&mut self) {
        self.items.shrink_to_fit();
    }

    /// The rows of all the parts, in order.
    pub fn concat(parts: Vec<Self>) -> Self {
        let mut all = Self::with_capacity(
            parts.iter().map(Self::rows).sum(),
            parts.iter().map(|part| part.items.len()).sum(),
        );
        for part in parts {
            all.starts.extend(part.starts[1..].iter().map(|start| start + all.items.len()));
            all.items.extend(part.items);
        }
        all
    }
}

impl<T: Copy + Default> Ragged<T> {
    /// Takes out the rows, and keeps the allocation.
    pub fn take_copy(&mut self) -> Self {
        let copy = self.clone();
        self.clear();
        copy
    }

    /// Sorts `(row, item)` pairs into rows, keeping their order. `pairs` is called twice.
    pub fn group<I: Iterator<Item = (usize, T)>>(rows: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0; rows + 1];
        pairs().for_each(|(row, _)| starts[row + 1] += 1);
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        let mut next = starts.clone();
        let mut items = vec![T::default(); starts[rows]];
        pairs().for_each(|(row, item)| {
            items[next[row]] = item;
            next[row] += 1;
        });
        Self { starts, items }
    }
}

impl<T> Index<usize> for Ragged<T> {
    type Output = [T];
    #[inline(always)]
    fn index(&self, row: usize) -> &[T] {
        &self.items[self.range(row)]
    }
}

/// Numbers the distinct indices that it meets 0, 1, 2, …, and forgets them in time proportional to their count.
pub struct Numbering {
    number: Vec<u32>,
    members: Vec<u32>,
}

impl Numbering {
    const ABSENT: u32 = u32::MAX;

    /// For indices below `limit`.
    pub fn new(limit: usize) -> Self {
        Self { number: vec![Self::ABSENT; limit], members: Vec::new() }
    }

    #[inline(always)]
    pub fn number(&mut self, index: u32) -> u32 {
        let number = &mut self.number[index as usize];
        if *number == Self::ABSENT {
            *number = self.members.len() as u32;
            self.members.push(index);
        }
        *number
    }

    /// The indices met, by number.
    #[inline(always)]
    pub fn members(&self) -> &[u32] {
        &self.members
    }

    pub fn clear(&mut self) {
        self.members.drain(..).for_each(|index| self.number[index as usize] = Self::ABSENT);
    }
}
