/** The `Origin` that the relay sends to a direct provider, whose key may be held to the app's domain. */
export type AppOrigin = {
  get(): string | undefined
  /** For a request that has passed the origin check. */
  saw(origin: string | undefined): void
  /** Notes whether the provider took a call with that origin. */
  tried(origin: string | undefined, isTaken: boolean): void
}

/**
 * An app need not configure its own origin, so it is learned from its pages. A script can claim any
 * origin, so one that the provider has taken is kept until it is refused.
 */
export function createAppOrigin(configured: string | undefined): AppOrigin {
  let [proven, latest]: (string | undefined)[] = [undefined, configured]
  return {
    get: () => proven ?? latest,
    saw(origin) {
      if (!proven && origin && /^https?:\/\/[\w.:[\]-]{1,255}$/.test(origin)) latest = origin
    },
    tried(origin, isTaken) {
      if (isTaken) proven ??= origin
      else if (origin === proven) proven = undefined
    },
  }
}
