import { parentPort, workerData } from 'node:worker_threads';
import type { ExperimentName } from './catalogue.ts';
import { corruptionTables } from './corruption.ts';
import { latencyTables } from './latency.ts';
import { offloadTables } from './offload.ts';
import { overheadTables } from './overhead.ts';
import type { Table } from './result.ts';
import { zeroPassTables } from './zero-pass.ts';

const MEASURE: Readonly<Record<ExperimentName, () => Table[]>> = {
  offload: offloadTables,
  'zero-pass': zeroPassTables,
  overhead: overheadTables,
  corruption: corruptionTables,
  latency: latencyTables,
};

const name: ExperimentName = workerData;
parentPort?.postMessage(MEASURE[name]());
