// The zero-pass paper's idealised machine (section 4): 16-bit ones' complement arithmetic, byte and word
// loads and stores, and shifts. It shares no arithmetic with the engine, so each can check the other.

import { ipv6 } from '@underpass/codecs/wire';

type Register = 'CHK' | 'R1' | 'R2';
/** An offset into the packet, or the interface's register that holds what it computed on input. */
type Location = number | 'interface';

export type Instruction =
  | readonly ['LOAD', Register, Location]
  | readonly ['LOADB' | 'STORE', Register, number]
  | readonly ['ADD' | 'SUB' | 'LSH', Register, Register | number]
  | readonly ['NOT' | 'BRANCH', Register];

const WORD = 0xffff;

function addWithCarry(a: number, b: number): number {
  return a + b > WORD ? a + b - WORD : a + b;
}

export class Machine {
  readonly registers: Record<Register, number> = { CHK: 0, R1: 0, R2: 0 };
  readonly #packet: DataView;
  readonly #interface: number;

  constructor(packet: Uint8Array, interfaceRegister: number) {
    this.#packet = new DataView(packet.buffer, packet.byteOffset, packet.length);
    this.#interface = interfaceRegister;
  }

  /** `BRANCH` is the indexed branch on a next header: it leaves the program for an extension header. */
  run(program: readonly Instruction[]): this {
    for (const instruction of program) {
      const register = instruction[1];
      if (instruction[0] === 'BRANCH' && ipv6.isExtension(this.registers[register])) break;
      if (instruction[0] === 'STORE') this.#packet.setUint16(instruction[2], this.registers[register]);
      this.registers[register] = this.#result(instruction);
    }
    return this;
  }

  #result(instruction: Instruction): number {
    const value = this.registers[instruction[1]];
    switch (instruction[0]) {
      case 'LOAD':
        return instruction[2] === 'interface' ? this.#interface : this.#packet.getUint16(instruction[2]);
      case 'LOADB':
        return this.#packet.getUint8(instruction[2]);
      case 'ADD':
        return addWithCarry(value, this.#operand(instruction[2]));
      case 'SUB':
        return addWithCarry(value, WORD - this.#operand(instruction[2]));
      case 'LSH':
        return value >>> this.#operand(instruction[2]);
      case 'NOT':
        return WORD - value;
      default:
        return value;
    }
  }

  #operand(operand: Register | number): number {
    return typeof operand === 'number' ? operand : this.registers[operand];
  }
}
