import { http } from 'viem'
import { expect, test, vi } from 'vitest'
import { later } from '../../../test/cleanup'
import { testChain } from '../../../test/client'
import { createWagmiConfig } from './built-in-providers'

test('the built-in wagmi config starts where storage throws', async () => {
  later(vi.unstubAllGlobals)
  const window = Object.defineProperty(new EventTarget(), 'localStorage', {
    get() {
      throw new DOMException('Access is denied for this document.', 'SecurityError')
    },
  })
  vi.stubGlobal('window', window)
  const config = createWagmiConfig([testChain], { [testChain.id]: http() })
  expect(await config.storage.getItem('recentConnectorId')).toBeNull()
})
