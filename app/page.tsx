import type { ReactNode } from 'react'
import { Demo } from '@/components/demo'

export default function Page(): ReactNode {
  return <Demo />
}
