export {
  add,
  atOffset,
  finish,
  finishUdp,
  fold,
  pseudoHeaderSum,
  subtract,
  update,
  VALID,
} from './arithmetic.ts';
export { sum } from './bytes.ts';
export { join, validSegmentSum, withoutHead } from './deduction.ts';
export { Meter, SumMemory } from './memory.ts';
export { plainSum } from './plain.ts';
