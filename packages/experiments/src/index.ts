export { EXPERIMENTS, TCP_OVER_TCP } from './catalogue.ts';
export { formatCsv, formatJsonLines, formatText } from './format.ts';
export type { Cell, Chart, Column, ExperimentInfo, ExperimentResult, Row, Table } from './result.ts';
export { runExperiment } from './run.ts';
export { formatSvg } from './svg/page.ts';
