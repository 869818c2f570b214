"""IGES and STEP files, written by OpenCASCADE."""

from OCP.BRep import BRep_Builder
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.IGESControl import IGESControl_Writer
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.TopoDS import TopoDS_Compound


def write_step(shape, name="part.step"):
    writer = STEPControl_Writer()
    writer.Transfer(shape, STEPControl_AsIs)
    writer.Write(name)
    return name


def write_iges(shape, name="part.igs", unit="MM"):
    writer = IGESControl_Writer(unit, 0)
    writer.AddShape(shape)
    writer.Write(name)
    return name


def compound(*shapes):
    whole, builder = TopoDS_Compound(), BRep_Builder()
    builder.MakeCompound(whole)
    for shape in shapes:
        builder.Add(whole, shape)
    return whole


def drilled_block():
    """A block of 4 x 4 x 2 with a hole of radius 1."""
    drill = BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(2, 2, -1), gp_Dir(0, 0, 1)), 1, 4)
    return BRepAlgoAPI_Cut(BRepPrimAPI_MakeBox(4, 4, 2).Shape(), drill.Shape()).Shape()
