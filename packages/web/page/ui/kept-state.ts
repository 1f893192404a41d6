import { useState } from 'preact/hooks';

type StateHook<Value> = () => readonly [Value, (value: Value) => void];

/** Makes a hook like `useState`, whose value is still there after a visit to another view. */
export function keptState<Value>(initial: Value): StateHook<Value> {
  let kept = initial;
  return function useKept() {
    const [value, setValue] = useState(kept);
    const keep = (next: Value): void => {
      kept = next;
      setValue(next);
    };
    return [value, keep];
  };
}
