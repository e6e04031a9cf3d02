"""Result files, pictures, and fields for ParaView."""
