import { useLayoutEffect, useState } from 'preact/hooks';

/** State that outlives any one view. */
export class Store<Value> {
  #value: Value;
  readonly #listeners = new Set<(value: Value) => void>();

  constructor(initial: Value) {
    this.#value = initial;
  }

  get value(): Value {
    return this.#value;
  }

  readonly set = (value: Value): void => {
    this.#value = value;
    for (const listener of this.#listeners) listener(value);
  };

  /** Returns the function that stops listening. */
  listen(listener: (value: Value) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

/** The store's value. The component renders again when it changes. */
export function useStore<Value>(store: Store<Value>): Value {
  const [, setSeen] = useState(() => store.value);
  useLayoutEffect(() => {
    setSeen(() => store.value);
    return store.listen((value) => setSeen(() => value));
  }, [store]);
  return store.value;
}
