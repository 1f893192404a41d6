export type { Cell, Chart, Column, ExperimentInfo, ExperimentResult, Row } from './result.ts';
