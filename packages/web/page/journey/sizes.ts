import type { Journey } from '../api/types.ts';
import { sum } from '../ui/format.ts';

export const byteLength = (hex: string): number => hex.length / 2;
export const wireBytes = ({ wire }: Journey): number => sum(wire.map(byteLength));
export const deliveredBytes = ({ delivered }: Journey): number => sum(delivered.map(byteLength));
