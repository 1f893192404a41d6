/** A key from the topology file. Logging or serialising it shows nothing of its value. */
export class Secret {
  readonly #source: string | { readonly env: string };

  constructor(source: string | { readonly env: string }) {
    this.#source = source;
  }

  /** The environment is read only now, so a host needs just the keys that it uses. */
  reveal(): string {
    if (typeof this.#source === 'string') return this.#source;
    const value = process.env[this.#source.env];
    if (value) return value;
    throw new Error(
      `the topology takes a key from the environment variable ${this.#source.env}, which is not set`,
    );
  }

  /** The key as UTF-8. */
  bytes(): Uint8Array {
    return new TextEncoder().encode(this.reveal());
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
