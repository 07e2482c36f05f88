"""Tables of urban shares and urban people, as they are published."""
