/** A value that can be watched, in the shape that `useSyncExternalStore` takes. */
export type Observable<value> = {
  get(): value
  subscribe(listener: () => void): () => void
}

export function createObservable<value>(
  current: value,
): Observable<value> & { set(next: value): void } {
  const listeners = new Set<() => void>()
  return {
    get: () => current,
    set(next) {
      current = next
      for (const listener of listeners) listener()
    },
    subscribe(listener) {
      listeners.add(listener)
      return () => listeners.delete(listener)
    },
  }
}
