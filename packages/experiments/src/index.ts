export type { Cell, Chart, Column, ExperimentInfo, ExperimentResult, Row, Table } from './result.ts';
