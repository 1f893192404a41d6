import { createHash } from 'node:crypto';

export type SecretSource = string | { readonly env: string };

const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);

/** A key from the topology file. Logging or serialising it shows nothing of its value. */
export class Secret {
  readonly #source: SecretSource;
  readonly #decode: (text: string) => Uint8Array;

  /** What `decode` throws must not quote the text. */
  constructor(source: SecretSource, decode = utf8) {
    this.#source = source;
    this.#decode = decode;
  }

  /** The environment is read only now, so a host needs just the keys that it uses. */
  bytes(): Uint8Array {
    if (typeof this.#source === 'string') return this.#decode(this.#source);
    const origin = `the topology takes a key from the environment variable ${this.#source.env}`;
    const text = process.env[this.#source.env];
    if (!text) throw new Error(`${origin}, which is not set`);
    try {
      return this.#decode(text);
    } catch (error) {
      throw new Error(`${origin}, which ${error instanceof Error ? error.message : 'is not valid'}`);
    }
  }

  /** Equal for equal keys. Undefined if the key is to come from a variable that is not set, or is unfit. */
  digest(): string | undefined {
    try {
      return createHash('sha256').update(this.bytes()).digest('hex');
    } catch {
      return undefined;
    }
  }

  toJSON(): undefined {
    return undefined;
  }
}

export function secretsIn(value: unknown): Secret[] {
  if (value instanceof Secret) return [value];
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return [];
  return Object.values(value).flatMap(secretsIn);
}
