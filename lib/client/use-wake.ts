import { useEffect } from 'react'
import type { Pass } from './pass'

/** Ends every backoff when the tab is shown again or the network returns. */
export function useWake({ tokens, streams }: Pass): void {
  useEffect(() => {
    const listening = new AbortController()
    function wake(event: Event): void {
      if (event.type === 'visibilitychange' && document.hidden) return
      tokens.wake()
      void tokens.check()
      for (const stream of streams.values()) stream.wake()
    }
    for (const type of ['online', 'pageshow', 'visibilitychange'])
      window.addEventListener(type, wake, { signal: listening.signal })
    return () => listening.abort()
  }, [tokens, streams])
}
