const MOST_SOURCES = 65_536;
const ROUNDING_MS = 0.001;

/** A token bucket for each source. It holds one second's worth, and at least one. */
export class RateLimiter {
  readonly #intervalMs: number;
  readonly #burstMs: number;
  /** When each source's bucket will be full again. Sources not heard for two generations are forgotten. */
  #recent = new Map<string, number>();
  #older = new Map<string, number>();

  /** `perSecond` must be above 0. */
  constructor(perSecond: number) {
    this.#intervalMs = 1000 / perSecond;
    this.#burstMs = Math.max(1000, this.#intervalMs);
  }

  take(source: string, nowMs: number): boolean {
    const fullAt = this.#recent.get(source) ?? this.#older.get(source) ?? nowMs;
    const debtMs = Math.max(0, fullAt - nowMs);
    const allowed = debtMs + this.#intervalMs <= this.#burstMs + ROUNDING_MS;
    if (this.#recent.size >= MOST_SOURCES / 2) [this.#older, this.#recent] = [this.#recent, new Map()];
    this.#recent.set(source, allowed ? nowMs + debtMs + this.#intervalMs : fullAt);
    return allowed;
  }
}
