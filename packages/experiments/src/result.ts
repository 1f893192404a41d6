/** `null` where there is nothing to report, such as a plane that the draft's table does not list. */
export type Cell = string | number | null;
export type Row = Readonly<Record<string, Cell>>;

export interface Column {
  /** Its key in each row. */
  readonly key: string;
  readonly label: string;
  readonly unit?: 'bytes' | 'packets' | 'ns' | '%' | 'instructions' | 'Gbit/s' | 'Mbit/s' | 'ms';
}

/** One way to draw some of the rows. `x`, `y` and `series` are keys of columns. */
export interface Chart {
  readonly title: string;
  /** `line` has a numeric `x`, best on logarithmic axes. `bar` has a category for each value of `x`. */
  readonly kind: 'line' | 'bar';
  readonly x: string;
  readonly y: string;
  /** Names the axis, where the column's own label makes sense only in the table. */
  readonly yLabel?: string;
  /** Each value of this column is one line, or one bar in each category. */
  readonly series?: string;
  /** Only the rows that hold these values are drawn. */
  readonly where?: Row;
  /** For a `line`: the columns between which `y` varied, and a sentence that says what they are. */
  readonly spread?: { readonly low: string; readonly high: string; readonly caption: string };
}

export interface ExperimentInfo {
  readonly name: string;
  readonly title: string;
  /** The claim that it puts to the test. */
  readonly summary: string;
}

export interface Table {
  readonly name: string;
  readonly title: string;
  readonly columns: readonly Column[];
  readonly rows: readonly Row[];
  readonly charts: readonly Chart[];
  /** How it was measured and how to read it, in plain sentences. */
  readonly notes: readonly string[];
}

export interface ExperimentResult extends ExperimentInfo {
  readonly tables: readonly Table[];
}
